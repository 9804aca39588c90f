// Runs every check, in two lanes so that a second core is used. Each step is a script of package.json.
//
// The tests with real processes have a lane to themselves, and print as they go. The other lane is
// mostly compiling, runs at a lower priority, and prints each step when it ends.

import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setPriority } from "node:os";
import process from "node:process";
import { npmCommand, ROOT } from "./tools.mjs";

const FOREGROUND = ["test:deno", "test:bun"];
const BACKGROUND = ["check", "test:zig", "test:docs", "test:package"];

async function runLane(steps, isForeground) {
  const results = [];
  for (const step of steps) {
    const start = performance.now();
    const output = isForeground ? "inherit" : "pipe";
    const [npm, ...args] = [...npmCommand(), "run", step];
    const child = spawn(npm, args, { cwd: ROOT, stdio: ["ignore", output, output] });
    const chunks = [];
    if (!isForeground) {
      setPriority(child.pid, 19);
      for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => chunks.push(chunk));
    }
    const [status] = await once(child, "close");
    process.stdout.write(Buffer.concat(chunks));
    results.push({ step, passed: status === 0, seconds: Math.round((performance.now() - start) / 1000) });
  }
  return results;
}

const results = (await Promise.all([runLane(FOREGROUND, true), runLane(BACKGROUND, false)])).flat();
console.log();
for (const { step, passed, seconds } of results) console.log(`${passed ? "ok    " : "FAILED"} ${step} (${seconds} s)`);
const failures = results.filter(({ passed }) => !passed).length;
console.log(`steps: ${results.length - failures} passed, ${failures} failed`);
process.exitCode = failures === 0 ? 0 : 1;
