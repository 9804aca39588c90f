// The survival checks at full size:
//
//   npm run soak -- [chaos] [damage] [endurance] [--kills=10000] [--seed=n]
//
// With no part named it runs them all. It exits with 1 if anything went wrong.

import { isDeepStrictEqual, parseArgs } from "node:util";
import { RUNTIMES } from "../support/processes.ts";
import { NO_FAULTS, runChaos } from "./chaos/driver.ts";
import { DAMAGE_MODES, runDamage } from "./damage.ts";
import { runEndurance } from "./endurance.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { kills: { type: "string", default: "10000" }, seed: { type: "string", default: `${Date.now() % 1e9}` } },
});
const [kills, seed] = [values.kills, values.seed].map(Number);

function list(counts) {
  return Object.entries(counts).map(([name, count]) => `${name} ${count}`).join(", ");
}

/** Each prints its figures, and returns whether all was well. */
const PARTS = {
  async chaos() {
    const onKill = (counts) => counts.kills % 1000 === 0 && console.log(`  ${counts.kills} kills`);
    const { counts, faults } = await runChaos({ kills, seed, onKill });
    const { problems, ...numbers } = faults;
    console.log(`  ${list(counts)}\n  ${list({ ...numbers, problems: problems.length })}`);
    for (const problem of new Set(problems)) console.log(`  ${problem}`);
    return isDeepStrictEqual(faults, NO_FAULTS);
  },

  async damage() {
    for (const [index, runtime] of RUNTIMES.entries()) {
      for (const mode of DAMAGE_MODES) {
        const errors = await runDamage(runtime, { mode, seed: seed + index * 2000, count: 2000 });
        console.log(`  ${runtime}, 2000 ${mode} segments, no crash or hang: ${list(errors)}`);
      }
    }
    return true;
  },

  async endurance() {
    let flat = true;
    for (const runtime of RUNTIMES) {
      for (const [role, count] of Object.entries({ cycles: 10_000, wakeUps: 1_000_000, ask: 100_000 })) {
        const { late, growth, excessive } = await runEndurance(runtime, role, count);
        console.log(`  ${runtime}, ${count} ${role}, ${late} late, growth: ${list(growth)}`);
        if (excessive.length > 0) console.log(`  too much: ${excessive.join(", ")}`);
        flat &&= excessive.length === 0;
      }
    }
    return flat;
  },
};

const parts = positionals.length > 0 ? positionals : Object.keys(PARTS);
if (!parts.every((part) => Object.hasOwn(PARTS, part)) || !(kills >= 1) || !Number.isInteger(seed)) {
  console.error("Usage: npm run soak -- [chaos] [damage] [endurance] [--kills=10000] [--seed=n]");
  process.exit(2);
}
for (const part of parts) {
  const started = performance.now();
  console.log(`${part}, seed ${seed}`);
  const passed = await PARTS[part]();
  console.log(`  ${passed ? "passed" : "FAILED"} in ${Math.round((performance.now() - started) / 1000)} s`);
  if (!passed) process.exitCode = 1;
}
