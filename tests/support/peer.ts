// The inside of a process that `Peer` starts.

import { writeSync } from "node:fs";

/** Written at once, so that a report is not lost to a kill or held up by a blocking call. */
export function report(value) {
  writeSync(1, `${JSON.stringify(value ?? null)}\n`);
}

/** Waits for the test's `peer.go()`. If the test is gone, so is this process. */
export function go() {
  return new Promise((resolve) => {
    const orphaned = () => process.exit(1);
    process.stdin.once("end", orphaned).once("data", () => {
      process.stdin.off("end", orphaned).pause();
      process.stdin.unref?.();
      resolve();
    });
    process.stdin.ref?.();
    process.stdin.resume();
  });
}

/** Starts a process that does nothing for a minute. */
export function startIdler() {
  const args = ["Deno" in globalThis ? "eval" : "-e", "setTimeout(() => {}, 60000)"];
  return process.getBuiltinModule("node:child_process").spawn(process.execPath, args, { stdio: "ignore" });
}

/** Runs the role named on the command line, and reports what it returns. */
export async function play(roles) {
  const [role, input] = process.argv.slice(-2);
  report(await roles[role](JSON.parse(input)));
}
