// The tests of the package. They start both runtimes themselves, so they run once: `npm run test:package`.

import { leavesOut } from "../support/harness.ts";
import { SHELL } from "../support/needs.ts";

// They start npm, tsc and the package's command as programs, which on Windows are scripts for its own shell.
leavesOut(SHELL, "the tests of the package");
for (const name of SHELL.isMet ? ["tarball", "deferral", "docs", "executables", "workers", "c_api", "git"] : []) {
  await import(`./${name}.ts`);
}
