// Runs the pinned Zig, for the scripts of package.json. On Windows its own launcher fails in a path with a space.

import { spawnSync } from "node:child_process";
import process from "node:process";
import { fail, toolCommand } from "./tools.mjs";

const { status, error } = spawnSync(toolCommand("zig")[0], process.argv.slice(2), { stdio: "inherit" });
if (error) fail(`Cannot run Zig: ${error.message}. Run \`npm install\``);
process.exitCode = status ?? 1;
