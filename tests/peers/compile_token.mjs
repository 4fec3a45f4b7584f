// Prints PlayToken's deployment bytecode.
import { readFileSync } from "node:fs";
import solc from "solc";

const content = readFileSync(new URL("PlayToken.sol", import.meta.url), "utf8");
const settings = { outputSelection: { "*": { "*": ["evm.bytecode.object"] } } };
const output = JSON.parse(solc.compile(JSON.stringify({ language: "Solidity", sources: { token: { content } }, settings })));
if (!output.contracts) throw new Error(JSON.stringify(output.errors));
console.log(`0x${output.contracts.token.PlayToken.evm.bytecode.object}`);
