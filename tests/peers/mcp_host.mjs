// The official TypeScript client as a host. It starts the server that its arguments name, lists the tools as
// hosts do, and then makes one tool call for each line of JSON on stdin, answering with one line of JSON.
import { createInterface } from "node:readline";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";

const [command, ...args] = process.argv.slice(2);
const patience = { timeout: 240_000 };
const client = new Client({ name: "typescript-host", version: "1.0.0" });
await client.connect(new StdioClientTransport({ command, args, env: process.env }), patience);
console.log(JSON.stringify(await client.listTools(undefined, patience)));

for await (const line of createInterface({ input: process.stdin })) {
  const progress = [];
  const onprogress = (note) => progress.push(note.message);
  try {
    const result = await client.callTool(JSON.parse(line), undefined, { ...patience, onprogress });
    console.log(JSON.stringify({ result, progress }));
  } catch (error) {
    console.log(JSON.stringify({ thrown: String(error) }));
  }
}
await client.close();
