// Finds what the jobs need from the system. Whatever is missing ends the run, with the way to get it.

import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { TARGETS } from "../targets.mjs";
import { fail, ROOT, runTool } from "../tools.mjs";

export const CROSS = join(ROOT, "zig/zig-out/cross");
const DEBIAN_13 = join(CROSS, "debian13");
const UNPACK = "scripts/runtimes/debian13.sh";

/** A common server core. qemu's default has pointer authentication, which makes emulation about twice as slow. */
const CPU = ["-cpu", "neoverse-n1"];

const MACHINES = {
  x64: { cpu: "x86_64", debian: "amd64", libraries: "/usr/lib/x86_64-linux-gnu", loader: "ld-linux-x86-64.so.2" },
  arm64: { cpu: "aarch64", debian: "arm64", libraries: "/usr/aarch64-linux-gnu/lib", loader: "ld-linux-aarch64.so.1" },
};

/** What a command prints on both of its outputs. It is empty if the command cannot be started. */
function printedBy([program, ...args]) {
  return spawnSync(program, args, { encoding: "utf8" }).output?.join("") ?? "";
}

export function qemu() {
  const found = ["qemu-aarch64-static", "qemu-aarch64"].find((name) => printedBy([name, "--version"]) !== "");
  return found ?? fail("Cannot run arm64 programs: qemu is missing. Run `sudo apt-get install qemu-user-static`");
}

function glibcLibrary(arch, name) {
  const path = join(MACHINES[arch].libraries, name);
  if (existsSync(path)) return path;
  const wanted = arch === "arm64" ? "libstdc++6-arm64-cross" : "libstdc++6";
  fail(`Cannot run ${arch} runtimes: ${path} is missing. Run \`sudo apt-get install ${wanted}\``);
}

/** The start of a command that runs a program for arm64 with glibc. */
export function arm64Glibc() {
  for (const name of [MACHINES.arm64.loader, "libgcc_s.so.1"]) glibcLibrary("arm64", name);
  return [qemu(), ...CPU, "-L", join(MACHINES.arm64.libraries, "..")];
}

/** The start of a command that runs a program for musl. */
export function musl(arch) {
  const { cpu, debian, loader: glibcLoader } = MACHINES[arch];
  const emulator = arch === "arm64" ? [qemu(), ...CPU] : [];
  const variable = `SHMPOOL_MUSL_${arch.toUpperCase()}`;
  const unpacked = join(DEBIAN_13, `usr/lib/${cpu}-linux-musl/libc.so`);
  const loader = process.env[variable] ?? (existsSync(unpacked) ? unpacked : `/lib/ld-musl-${cpu}.so.1`);
  const version = /^Version (\S+)/m.exec(printedBy([...emulator, loader]))?.[1];
  if (version === undefined || version.localeCompare("1.2.5", "en", { numeric: true }) < 0) {
    fail(
      `Cannot run Bun on ${arch} musl: it needs musl 1.2.5, and ${loader} is ${version ?? "missing"}. On Debian, run ` +
        `\`${UNPACK} musl:${debian}\`. Elsewhere, name musl's loader in ${variable}`,
    );
  }
  const folder = join(CROSS, `musl-libraries-${arch}`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const name of ["libstdc++.so.6", "libgcc_s.so.1"]) symlinkSync(glibcLibrary(arch, name), join(folder, name));
  const flags = ["-target", TARGETS[`linux-${arch}-musl`], "-shared", "-O2", "-o", join(folder, glibcLoader)];
  runTool("zig", ["cc", ...flags, "scripts/runtimes/glibc_names.c"]);
  return [...emulator, loader, "--library-path", folder, "--preload", join(folder, glibcLoader)];
}

export function runsc() {
  const unpacked = join(DEBIAN_13, "usr/bin/runsc");
  const program = process.env.SHMPOOL_RUNSC ?? (existsSync(unpacked) ? unpacked : "runsc");
  const year = /20\d\d/.exec(printedBy([program, "--version"]))?.[0];
  if (!(Number(year) >= 2023)) {
    fail(
      `Cannot test under gVisor: it needs a runsc of 2023 or later, and ${program} is ` +
        `${year === undefined ? "missing" : `of ${year}`}. On Debian, run \`${UNPACK} runsc\`. ` +
        "Elsewhere, name one in SHMPOOL_RUNSC",
    );
  }
  if (process.getuid() !== 0) fail("Cannot test under gVisor: it needs root");
  return program;
}
