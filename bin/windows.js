#!/usr/bin/env node
// The command line for Windows, where shmpool.js cannot start itself, because that needs /bin/sh. A Node without an FFI
// passes the work on to Bun or Deno.

import { spawnSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

function runElsewhere() {
  const deno = ["run", "--no-config", "--allow-ffi"];
  // If npm installed a runtime, the PATH has only a script for it, which would need a shell.
  const runtimes = [["bun"], ["deno", ...deno]].concat(
    ["../../", "../node_modules/"].flatMap((modules) => [
      [pathOf(`${modules}bun/bin/bun.exe`)],
      [pathOf(`${modules}deno/deno.exe`), ...deno],
    ]),
  );
  for (const [program, ...flags] of runtimes) {
    const args = [...flags, pathOf("shmpool.js"), ...process.argv.slice(2)];
    const { status, error } = spawnSync(program, args, { stdio: "inherit" });
    if (error?.code !== "ENOENT") return status ?? 1;
  }
  console.error("shmpool: it needs Node 26, or bun or deno on the PATH");
  return 127;
}

if ("Bun" in globalThis || "Deno" in globalThis || process.getBuiltinModule?.("node:ffi")) await import("./shmpool.js");
else process.exitCode = runElsewhere();
