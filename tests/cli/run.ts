// Runs the command line in the runtime that runs the test, under Deno with --allow-ffi alone.

import { spawnSync } from "node:child_process";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";
import { ownErrors } from "../support/system.ts";

export const COMMAND = commandFor(THIS_RUNTIME, new URL("entry.ts", import.meta.url));

export function shmpool(...args) {
  const { status, stdout, stderr } = spawnSync(COMMAND[0], [...COMMAND.slice(1), ...args], { encoding: "utf8" });
  return { status, stdout, stderr: ownErrors(stderr) };
}

export function json(...args) {
  const { status, stdout, stderr } = shmpool("--json", ...args);
  if (stdout === "") throw new Error(`no output, and status ${status}: ${stderr}`);
  return JSON.parse(stdout);
}
