// The store's checks at full size:
//
//   deno run --allow-all tests/store/soak.ts [kills] [models] [disk] [--scale=1]
//
// With no part named it runs them all. It exits with 1 if anything went wrong.

import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { runKills } from "./kills.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { scale: { type: "string", default: "1" } },
});
const scaled = (count) => Math.ceil(count * Number(values.scale));
const cwd = fileURLToPath(new URL("../..", import.meta.url));

function succeeds(tool, rest, env = {}) {
  return spawnSync(`${cwd}node_modules/.bin/${tool}`, rest, { cwd, stdio: "inherit", env: { ...process.env, ...env } })
    .status === 0;
}

const PARTS = {
  async kills() {
    for (const across of [false, true]) {
      const { kills, commits } = await runKills({ rounds: scaled(500), across });
      console.log(`  ${across ? "across two stores" : "in one store"}: ${kills} kills, ${commits} commits, none lost`);
    }
    const { kills } = await runKills({
      rounds: scaled(200),
      across: true,
      roles: ["compacting", "released", "compacting"],
    });
    console.log(`  while compacting, beside the released commit: ${kills} kills, nothing lost`);
    return true;
  },

  models() {
    const files = ["./tests/store/model_test.ts", "./tests/store/damage_test.ts"];
    const env = { STORE_RUNS: `${scaled(50)}` };
    return succeeds("deno", ["test", "--allow-all", "--no-check", ...files], env) &&
      succeeds("bun", ["test", "--timeout", "3600000", ...files], env);
  },

  disk() {
    const first = Date.now() % 1e9;
    console.log(`  from seed ${first}`);
    return succeeds("zig", [
      "build",
      "--build-file",
      "zig/build.zig",
      "simulate-disk",
      "--",
      `${scaled(400)}`,
      `${first}`,
    ]);
  },
};

const parts = positionals.length > 0 ? positionals : Object.keys(PARTS);
if (!parts.every((part) => Object.hasOwn(PARTS, part)) || !(scaled(1) >= 1)) {
  console.error("Usage: deno run --allow-all tests/store/soak.ts [kills] [models] [disk] [--scale=1]");
  process.exit(2);
}
for (const part of parts) {
  const started = performance.now();
  console.log(part);
  const passed = await PARTS[part]();
  console.log(`  ${passed ? "passed" : "FAILED"} in ${Math.round((performance.now() - started) / 1000)} s`);
  if (!passed) process.exitCode = 1;
}
