// Fills in a bundle's options as a host does, with the official library. Reads
// {manifest, folder, options} on stdin and writes the resulting {command, args, env}.
import { text } from "node:stream/consumers";
import { getMcpConfigForManifest } from "@anthropic-ai/mcpb";

const { manifest, folder, options } = JSON.parse(await text(process.stdin));
const request = { manifest, extensionPath: folder, userConfig: options, systemDirs: {}, pathSeparator: "/" };
process.stdout.write(JSON.stringify(await getMcpConfigForManifest(request)));
