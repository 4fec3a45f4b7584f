// JavaScript's own canonical JSON. Reads a JSON list of JSON texts on stdin and writes the list of
// their canonical forms.
import { text } from "node:stream/consumers";

function sortKeys(value) {
  if (Array.isArray(value)) return value.map(sortKeys);
  if (value === null || typeof value !== "object") return value;
  return Object.fromEntries(Object.keys(value).sort().map((key) => [key, sortKeys(value[key])]));
}

const documents = JSON.parse(await text(process.stdin));
process.stdout.write(JSON.stringify(documents.map((each) => JSON.stringify(sortKeys(JSON.parse(each))))));
