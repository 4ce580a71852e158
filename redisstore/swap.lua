-- Compare and swap on one hash. "value" is the value. "turn" and "until" let an update that
-- has lost a race go next: without them, one process that writes all the time starves the rest.
local key = KEYS[1]
local action, digest, id = ARGV[1], ARGV[2], ARGV[3]
local earliest, latest, claim = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])
local DONE, SAME, CHANGED, TAKEN = 0, 1, 2, 3

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local kind = redis.call('TYPE', key).ok
local fields = kind == 'hash' and redis.call('HMGET', key, 'value', 'turn', 'until') or {}
local value = fields[1] or ''
if kind ~= 'hash' and kind ~= 'none' then
  value = 'a Redis ' .. kind -- To the caller, a corrupt value.
end

-- A turn that ends over a second from now was given before the clock was set back.
local left = (tonumber(fields[3] or 0) or 0) - now
if claim > 0 and fields[2] ~= id and left > 0 and left <= 1000000 then
  return {TAKEN, now}
end

local same = redis.sha1hex(value) == digest
local valid = same and earliest <= now and now <= latest
if valid and action == 'write' then
  redis.call('DEL', key)
  redis.call('HSET', key, 'value', ARGV[7])
  redis.call('PEXPIRE', key, ARGV[8])
elseif claim > 0 and fields[1] then
  redis.call('HSET', key, 'turn', id, 'until', string.format('%.0f', now + claim))
elseif fields[2] == id then
  redis.call('HDEL', key, 'turn', 'until')
end

if valid and action ~= 'read' then
  return {DONE, now}
elseif same then
  return {SAME, now}
end
return {CHANGED, now, value}
