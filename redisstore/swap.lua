-- Compare and swap on one hash, whose field "value" is the value.
--
-- The other fields are only for fairness. Without them, one process that writes all the time
-- starves the rest. An update that has lost a race gets the "turn", "until" a moment from now,
-- and "next" is the one that has waited longest for it, "since" a moment ago.
local key = KEYS[1]
local action, digest, id = ARGV[1], ARGV[2], ARGV[3]
local earliest, latest = tonumber(ARGV[4]), tonumber(ARGV[5])
local claim, length, waited = ARGV[6] == '1', tonumber(ARGV[7]), tonumber(ARGV[8])
local DONE, SAME, CHANGED, TAKEN = 0, 1, 2, 3

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local kind = redis.call('TYPE', key).ok
local fields = kind == 'hash' and redis.call('HMGET', key, 'turn', 'until', 'next', 'since') or {}
local turn, left = fields[1], (tonumber(fields[2] or '') or 0) - now
local heir, since = fields[3], tonumber(fields[4] or '') or now

local function give(to, microseconds)
  redis.call('HSET', key, 'turn', to, 'until', string.format('%.0f', now + microseconds))
  if to == heir then
    redis.call('HDEL', key, 'next', 'since')
  end
end

-- A turn that ends over a second from now was given before the clock was set back.
if claim and turn ~= id and left > 0 and left <= 1000000 then
  if now - waited < since and waited > 0 then
    redis.call('HSET', key, 'next', id, 'since', string.format('%.0f', now - waited))
  end
  return {TAKEN, now}
end

local value = kind == 'hash' and redis.call('HGET', key, 'value') or ''
local foreign = kind ~= 'hash' and kind ~= 'none'
if foreign then
  value = 'a Redis ' .. kind -- To the caller, a corrupt value.
end
local same = redis.sha1hex(value) == digest
local done = same and action ~= 'read' and earliest <= now and now <= latest

if done and action == 'write' then
  if foreign then
    redis.call('DEL', key)
  end
  redis.call('HSET', key, 'value', ARGV[9])
  redis.call('PEXPIRE', key, ARGV[10])
end
if claim and not done and kind == 'hash' then
  give(id, length)
elseif turn == id and heir then
  give(heir, 15000) -- Long enough to come for it, since it may have given up.
elseif turn == id then
  redis.call('HDEL', key, 'turn', 'until')
end

if done then
  return {DONE, now}
elseif same then
  return {SAME, now}
end
return {CHANGED, now, value}
