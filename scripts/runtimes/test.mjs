// Installs the older runtimes and tests the module in them. It is the `older` job of `npm run test:cross`.

import { install } from "../install.mjs";
import { runTool } from "../tools.mjs";

install(new URL(".", import.meta.url));
runTool("zig", ["build", "--build-file", "zig/build.zig"]);
console.log(runTool("deno", ["test", "--allow-all", "--no-check", "tests/runtimes/older.ts"]));
