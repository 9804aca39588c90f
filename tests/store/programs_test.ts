// The rule of references: code gives on a store what it gives on plain objects, or throws and commits nothing.

import { rmSync } from "node:fs";
import fc from "fast-check";
import * as library from "../../mod.ts";
import { assert, describe, it } from "../support/harness.ts";
import { needs, RELEASE } from "../support/needs.ts";
import { importReleased } from "../support/released.ts";
import { IDIOMS, WEIGHTED } from "./programs/idioms.ts";
import { Run } from "./programs/running.ts";
import { layoutOf, Root } from "./programs/world.ts";
import { freshFolder, IN_MEMORY } from "./support.ts";

const RUNS = Number(process.env.STORE_RUNS ?? 1) * 120;
const SEED = Number(process.env.STORE_SEED ?? 20261221);

// deno-fmt-ignore
const FAULTY = [
  "spread", "Object.keys", "Object.values", "for...in", "JSON.stringify", "structuredClone", "===", "swap",
  "take a batch", "spread over defaults", "delete", "sort and write back", "retain by identity", "move an element",
  "fill from an iterator",
];

/** Runs programs of these idioms, and returns how often each has run. */
function checkPrograms({ Store, t }, idioms, parameters) {
  const seed = fc.noBias(fc.nat(2 ** 32 - 1));
  const steps = fc.array(fc.tuple(fc.noBias(fc.constantFrom(...idioms)), seed), { maxLength: 40, size: "max" });
  const layout = layoutOf(t, Root);
  const counts = {};
  using folder = freshFolder(IN_MEMORY);
  fc.assert(
    fc.property(fc.noShrink(seed), fc.array(steps, { minLength: 1, maxLength: 4 }), (seed, transactions) => {
      rmSync(folder.file(), { force: true });
      using store = Store.open(folder.file(), layout, { durable: false });
      const run = new Run(store, counts);
      try {
        run.start(seed);
        for (const steps of transactions) {
          // Looking at everything would fail on the first release whatever the idiom.
          run.transaction(steps, Store === library.Store && seed % 2 === 0);
          run.read(steps);
        }
      } catch (error) {
        throw new Error(`${error.stack}\n\nThe program:\n${run.text.join("\n")}`);
      }
    }),
    { seed: SEED, includeErrorInReport: true, ...parameters },
  );
  return counts;
}

describe("programs made of ordinary idioms", () => {
  it("give on a store what they give on plain objects", () => {
    const counts = checkPrograms(library, WEIGHTED, { numRuns: RUNS });
    // A statement that throws fails the test, unless its idiom names that error. So these have all been compared.
    assert.deepEqual(Object.keys(IDIOMS).filter((idiom) => !(counts[idiom] >= 10)), []);
  });

  it(needs(RELEASE, "show each fault of the first release, and none where it had none"), async () => {
    const released = await importReleased();
    const check = (...idioms) => checkPrograms(released, idioms, { numRuns: 20, endOnFailure: true });
    check("assign a literal", "assign a reference", "increment", "insert", "swap elements", "delete a key");
    for (const idiom of FAULTY) assert.throws(() => check(idiom), /Property failed/, idiom);
  });
});
