// Runs the suite under the pinned Node. docs/platforms.md describes it.
//
//     node scripts/node/test.mjs [--partner=bun] [FILE...]

import { spawnSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { install } from "../install.mjs";
import { fail, ROOT } from "../tools.mjs";

const ALL = [
  "tests/**/*_test.ts",
  "tests/runtimes/node.ts",
  "tests/package/node.ts",
];

const args = process.argv.slice(2);
const partner = args[0]?.startsWith("--partner=") ? args.shift().slice("--partner=".length) : "deno";
if (!["deno", "bun"].includes(partner)) {
  fail(`There is no partner ${JSON.stringify(partner)}: use deno or bun`);
}

install(new URL(".", import.meta.url));
const node = fileURLToPath(
  new URL("node_modules/node/bin/node", import.meta.url),
);
// One file runs at a time, as in the other runtimes: some tests count what is in /dev/shm.
const flags = [
  "--disable-warning=ExperimentalWarning",
  "--import=./tests/support/node_globals.ts",
  "--test",
  "--test-concurrency=1",
  "--test-timeout=600000",
];
const { status, error } = spawnSync(node, [
  ...flags,
  ...args.length > 0 ? args : ALL,
], {
  cwd: ROOT,
  stdio: "inherit",
  // Without the cache, each peer would strip the types of the whole library again.
  env: {
    ...process.env,
    SHMPOOL_TEST_PARTNER: partner,
    NODE_COMPILE_CACHE: fileURLToPath(
      new URL("node_modules/.cache", import.meta.url),
    ),
  },
});
if (error) fail(`Cannot run ${node}: ${error.message}`);
process.exitCode = status ?? 1;
