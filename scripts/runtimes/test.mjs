// Runs the scenario of tests/runtimes in other runtimes and on other hosts, for `npm run test:cross`.
//
//     node scripts/runtimes/test.mjs JOB

import { spawnSync } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { install } from "../install.mjs";
import { libraryName, TARGETS } from "../targets.mjs";
import { fail, ROOT, runTool } from "../tools.mjs";
import { arm64Glibc, CROSS, musl, runsc } from "./system.mjs";

const PORTS = join(ROOT, "scripts/runtimes/ports/node_modules");

const bun = (target, prefix, name) => ({
  runtime: "bun",
  target,
  command: [...prefix, join(PORTS, `@oven/bun-linux-${name}/bin/bun`)],
});

// It has a cache of its own, because that holds compiled code.
function deno(target, prefix) {
  const folder = join(PORTS, "@deno", target);
  const command = ["env", `DENO_DIR=${folder}/cache`, ...prefix, `${folder}/deno`, "run", "-A", "--no-config"];
  return { runtime: "deno", target, command };
}

// Deno's makers publish no build for musl.
const JOBS = {
  "arm64": () =>
    testPorts([
      deno("linux-arm64-glibc", arm64Glibc()),
      bun("linux-arm64-glibc", arm64Glibc(), "aarch64"),
      bun("linux-arm64-musl", musl("arm64"), "aarch64-musl"),
    ]),
  "musl": () => testPorts([bun("linux-x64-musl", musl("x64"), "x64-musl")]),
  async "older"() {
    install(new URL(".", import.meta.url));
    await buildPackage();
    test("tests/runtimes/older.ts");
  },
  async "gvisor"() {
    const env = { SHMPOOL_RUNSC: runsc() };
    await import("../released.mjs");
    test("tests/runtimes/gvisor.ts", env);
  },
};

async function testPorts(ports) {
  // npm installs a package for another platform only by force.
  process.env.npm_config_force = "true";
  install(new URL("ports/", import.meta.url));
  await buildPackage();
  test("tests/runtimes/ports.ts", { SHMPOOL_TEST_PORTS: JSON.stringify(ports) });
}

/** Builds what `npm pack` puts in dist/. Every Linux library is there, so that a runtime can choose the wrong one. */
async function buildPackage() {
  const targets = Object.keys(TARGETS).filter((target) => target.startsWith("linux"));
  // Older versions of Deno give other globals to code in a `node_modules` folder.
  const dist = join(CROSS, "node_modules/shmpool/dist");
  rmSync(dist, { recursive: true, force: true });
  cpSync(join(ROOT, "package.json"), join(dist, "../package.json"));
  for (const target of targets) {
    console.error(`Building the library for ${target}`);
    const prefix = join(ROOT, "zig/zig-out/release", target);
    runTool("zig", ["build", "--build-file", "zig/release.zig", `-Dtarget=${TARGETS[target]}`, "--prefix", prefix]);
    cpSync(join(prefix, "lib", libraryName(target)), join(dist, target, libraryName(target)));
  }
  const { bundle } = await import("../bundle.mjs");
  await bundle(dist, targets);
}

function test(file, env = {}) {
  runTool("zig", ["build", "--build-file", "zig/build.zig"]);
  const args = ["test", "--allow-all", "--no-check", file];
  const options = { cwd: ROOT, stdio: "inherit", env: { ...process.env, ...env } };
  process.exitCode = spawnSync(join(ROOT, "node_modules/.bin/deno"), args, options).status ?? 1;
}

const [job] = process.argv.slice(2);
if (!Object.hasOwn(JOBS, job)) fail(`There is no job ${JSON.stringify(job)}: use ${Object.keys(JOBS).join(", ")}`);
await JOBS[job]();
