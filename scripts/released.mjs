// Builds the released commit, for the tests in which two releases meet. Does nothing if it is built already.

import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { fail, ROOT, runTool } from "./tools.mjs";

const COMMIT = "91e1d3f";
// Git, the formatters and the test runners all ignore this folder. Deno would load no TypeScript from node_modules.
const CHECKOUT = join(ROOT, "zig/.zig-cache/released", COMMIT);

function archive() {
  try {
    const command = ["archive", COMMIT, "mod.ts", "lib", "zig", "include"];
    return execFileSync("git", command, { cwd: ROOT, maxBuffer: 2 ** 28, stdio: ["ignore", "pipe", "inherit"] });
  } catch {
    fail(`Cannot build the released commit ${COMMIT}: it needs git and the history. Try \`git fetch --unshallow\``);
  }
}

// That release does not run on Windows.
if (process.platform !== "win32" && !existsSync(CHECKOUT)) {
  const files = archive();
  mkdirSync(dirname(CHECKOUT), { recursive: true });
  // It gets its name only when it is whole, so that runs which start together never see half of it.
  const draft = mkdtempSync(`${CHECKOUT}-`);
  execFileSync("tar", ["-x", "-C", draft], { input: files });
  runTool("zig", ["build", "--build-file", join(draft, "zig/build.zig"), "--cache-dir", join(draft, "cache")]);
  rmSync(join(draft, "cache"), { recursive: true });
  try {
    renameSync(draft, CHECKOUT);
  } catch (error) {
    if (!existsSync(CHECKOUT)) throw error;
    rmSync(draft, { recursive: true });
  }
}
