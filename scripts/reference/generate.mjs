// Generates the API reference in dist/reference from the JSDoc. It fails on any warning.

import { install } from "../install.mjs";
import { runTool } from "../tools.mjs";

install(new URL(".", import.meta.url));
console.error("Generating dist/reference/README.md");
runTool("typedoc", ["--options", "scripts/reference/typedoc.json"], "scripts/reference");
