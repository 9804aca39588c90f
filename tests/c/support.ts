// Compiles the programs in ./programs against the checkout's library, and starts them as peers.

import { spawnSync } from "node:child_process";
import { mkdirSync, renameSync } from "node:fs";
import { assert } from "../support/harness.ts";
import { Peer } from "../support/processes.ts";
import { pathOf, tool } from "../support/system.ts";

const LIBRARY = pathOf("zig/zig-out/lib");
const FOLDER = pathOf("zig/.zig-cache/c-tests");
const compiled = new Set();

function compile(name) {
  const program = `${FOLDER}/${name}`;
  if (compiled.has(name)) return program;
  mkdirSync(FOLDER, { recursive: true });
  // The other runtime's tests may be running the program, so it is replaced in one step.
  const draft = `${program}.${process.pid}`;
  const flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-O2", `-I${pathOf("include")}`, "-o", draft];
  const linking = [`-L${LIBRARY}`, "-lshmpool", `-Wl,-rpath,${LIBRARY}`];
  const source = pathOf(`tests/c/programs/${name}.c`);
  const { status, stderr } = spawnSync(tool("zig"), ["cc", source, ...flags, ...linking]);
  assert.equal(status, 0, String(stderr));
  renameSync(draft, program);
  compiled.add(name);
  return program;
}

/** A peer that is any command, and reports in lines of JSON. */
export function startCommand(program) {
  return new Peer(null, null, null, null, { program });
}

/** Gives the function that starts a role of one C program. */
export function rolesOf(name) {
  return (role, segment, ...rest) => startCommand([compile(name), role, segment.name, ...rest]);
}
