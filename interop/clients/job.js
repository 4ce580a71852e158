// Usage: node job.js BASE_URL COUNT. It asks for COUNT completions at once, every other one
// streamed, and prints a line for each answer.
import OpenAI from "openai";

const [base, count] = process.argv.slice(2);
// With no retries of its own, any refusal that reaches it ends the job.
const client = new OpenAI({ baseURL: `${base}/v1`, apiKey: "sk-test", maxRetries: 0 });

async function complete(i) {
  const request = { model: "small-1", max_tokens: 20, messages: [{ role: "user", content: `Question ${i}` }] };
  const options = { timeout: 120_000 }; // It is sent as X-Stainless-Timeout.
  const completion = i % 2
    ? await client.chat.completions.stream(request, options).finalChatCompletion()
    : await client.chat.completions.create(request, options);
  if (completion.choices[0].message.content) console.log("ok");
}

await Promise.all(Array.from({ length: Number(count) }, (_, i) => complete(i)));
