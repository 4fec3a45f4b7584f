// Prints the runtime code of each contract in PlayDollar.sol, by name.
import { readFileSync } from "node:fs";
import solc from "solc";

const content = readFileSync(new URL("PlayDollar.sol", import.meta.url), "utf8");
const settings = { viaIR: true, optimizer: { enabled: true }, outputSelection: { "*": { "*": ["evm.deployedBytecode.object"] } } };
const output = JSON.parse(solc.compile(JSON.stringify({ language: "Solidity", sources: { all: { content } }, settings })));
if (!output.contracts) throw new Error(JSON.stringify(output.errors));
const code = Object.entries(output.contracts.all).map(([name, { evm }]) => [name, `0x${evm.deployedBytecode.object}`]);
console.log(JSON.stringify(Object.fromEntries(code)));
