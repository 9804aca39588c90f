// The command line as a script.

import "../support/oldest_builtins.ts";
import { main } from "../../lib/cli/main.ts";

process.exitCode = await main(process.argv.slice(2));
