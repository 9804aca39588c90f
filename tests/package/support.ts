// Packs the checkout once, and installs it in folders outside it.

import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { assert } from "../support/harness.ts";
import { tool } from "../support/system.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const PROGRAMS = join(ROOT, "tests/package/programs");

export { tool };
export const DENO = [tool("deno"), "run", "--allow-ffi"];
export const BUN = [tool("bun")];

const base = realpathSync(mkdtempSync(join(tmpdir(), "shmpool-test-")));
process.on("exit", () => rmSync(base, { recursive: true }));

/** As from a user's shell, except that npm keeps to its cache and Zig shares the checkout's. */
const ENVIRONMENT = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_(?!config_)|^INIT_CWD$/.test(name))),
  NO_COLOR: "1",
  npm_config_local_prefix: undefined,
  npm_config_loglevel: "warn",
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_update_notifier: "false",
  DENO_NO_UPDATE_CHECK: "1",
  ZIG_LOCAL_CACHE_DIR: join(ROOT, "zig/.zig-cache"),
};

export function run([command, ...args], cwd, env = {}) {
  const defined = Object.entries({ ...ENVIRONMENT, ...env }).filter(([, value]) => value !== undefined);
  const result = spawnSync(command, args, {
    cwd,
    env: Object.fromEntries(defined),
    encoding: "utf8",
    timeout: 600_000,
  });
  assert.ifError(result.error);
  return result;
}

/** What a command printed, once it has succeeded. */
export function output(command, cwd, env) {
  const { status, stdout, stderr } = run(command, cwd, env);
  assert.equal(status, 0, `${command.join(" ")}\n${stdout}${stderr}`);
  return stdout;
}

/** What a command complained of, once it has failed. */
export function complaint(command, cwd, env) {
  const { status, stdout, stderr } = run(command, cwd, env);
  assert.notEqual(status, 0, `${command.join(" ")} succeeded\n${stdout}`);
  return stderr;
}

export function once(make) {
  let made;
  return () => made ??= make();
}

export function emptyFolder(name) {
  mkdirSync(join(base, name));
  return join(base, name);
}

/** A user's project, with the programs of these tests and nothing installed. */
export function project(name) {
  const folder = emptyFolder(name);
  writeFileSync(join(folder, "package.json"), '{ "type": "module", "private": true }');
  cpSync(PROGRAMS, folder, { recursive: true });
  return folder;
}

export const tarball = once(() => {
  const folder = emptyFolder("tarball");
  const printed = output(["npm", "pack", "--pack-destination", folder], ROOT, { SHMPOOL_TARGETS: "host" });
  return join(folder, printed.trim().split("\n").at(-1));
});

export const installed = once(() => {
  const folder = project("from a tärball");
  output(["npm", "install", "--offline", "--ignore-scripts", tarball()], folder);
  return folder;
});

export const JOB_REPORT = "4 Workers returned 400 blocks; 1 attachment, 0 blocks and 0 problems are left\n";

/** The job of `npm start`, in which Deno hands a file to Bun; then one with Workers in each runtime. */
export function assertWorks(folder) {
  cpSync(join(ROOT, "examples/hash_file"), join(folder, "examples/hash_file"), { recursive: true });
  const bun = join(folder, "node_modules/.bin/bun");
  mkdirSync(dirname(bun), { recursive: true });
  symlinkSync(tool("bun"), bun);
  const hashed = output([tool("deno"), "run", "--allow-all", "examples/hash_file/main.ts", "package.json"], folder);
  assert.match(hashed, /shared memory .* digest matches/);
  rmSync(bun);
  // Deno reads a Worker's script as a file.
  for (const runtime of [[...DENO, "--allow-read=worker.ts"], BUN]) {
    assert.equal(output([...runtime, "job.ts"], folder), JOB_REPORT);
  }
}
