// Builds dist/: the bundles, their declarations, the libraries and the reference. npm runs it as `prepare`.
//
// `npm pack` gets a library for every target, and an install from git or a folder one for this
// machine. SHMPOOL_TARGETS overrides that with `all`, `host` or `none`, which builds nothing.

import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { hostTarget, libraryName, TARGETS } from "./targets.mjs";
import { fail, ROOT, runTool } from "./tools.mjs";

const isPacking = ["pack", "publish"].includes(process.env.npm_command);
const wanted = process.env.SHMPOOL_TARGETS ?? (isPacking ? "all" : "host");
if (wanted === "none") process.exit(0);
if (wanted !== "all" && wanted !== "host") fail(`SHMPOOL_TARGETS is ${JSON.stringify(wanted)}: use all, host or none`);

const host = hostTarget();
const targets = wanted === "all" ? Object.keys(TARGETS) : [host];
if (wanted === "host" && !(host in TARGETS)) {
  fail(`Cannot build shmpool for ${host}: it runs on ${Object.keys(TARGETS).join(", ")}`);
}

await import("./install.mjs");
const { ADAPTERS, bundle } = await import("./bundle.mjs");

const built = (target) => join(ROOT, "zig/zig-out/release", target);
for (const target of targets) {
  console.error(`Building the library for ${target}`);
  runTool("zig", [
    "build",
    "--build-file",
    "zig/release.zig",
    `-Dtarget=${TARGETS[target]}`,
    "--prefix",
    built(target),
  ]);
}

const dist = join(ROOT, "dist");
rmSync(dist, { recursive: true, force: true });
for (const target of targets) {
  cpSync(join(built(target), "lib", libraryName(target)), join(dist, target, libraryName(target)));
  // A program in C links with the import library.
  if (target.startsWith("win32")) cpSync(join(built(target), "lib/shmpool.lib"), join(dist, target, "shmpool.lib"));
}
await bundle(dist, targets);
// `shmpool/NAME` is a file of that very name. With `exports` in package.json the runtimes would no longer fall back to
// index.js, which explains a skipped build.
for (const name of ADAPTERS) writeFileSync(join(ROOT, name), `export * from "./dist/${name}.js";\n`);
if (!process.argv.includes("--no-reference")) await import("./reference/generate.mjs");

// The sources, which a checkout's command line runs from, then work without a second compilation.
if (targets.includes(host)) {
  cpSync(join(built(host), "lib"), join(ROOT, "zig/zig-out/lib"), { recursive: true, force: false });
}
