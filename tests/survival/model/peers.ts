// Runs the sequences in a process of their own, so that a crash is a failed test.

import fc from "fast-check";
import { play, report } from "../../support/peer.ts";
import { BLOCK_COMMANDS } from "./block_commands.ts";
import { misuse } from "./misuse.ts";
import { STRUCTURE_COMMANDS } from "./structure_commands.ts";
import { World } from "./world.ts";

const COMMANDS = { ...BLOCK_COMMANDS, ...STRUCTURE_COMMANDS, misuse };
const FREQUENT = ["alloc", "release", "send", "receive", "acquire", "misuse"];

const choice = fc.noBias(fc.nat(0xffff));
const command = fc.noBias(fc.constantFrom(...Object.keys(COMMANDS), ...FREQUENT, ...FREQUENT));
const sequence = fc.array(fc.tuple(command, choice, choice, choice), { maxLength: 600, size: "max" });

await play({
  async sequences({ seed, runs, checked }) {
    // Closing with blocks in hand is part of the game.
    console.warn = () => {};
    let count = 0;
    let shrinkUntil = Infinity;
    const property = fc.asyncProperty(sequence, async (steps) => {
      // Passing ends the shrinking, so that a failure is reported before the test takes this for a hang.
      if (performance.now() > shrinkUntil) return;
      try {
        using world = new World(checked);
        for (const [name, ...choices] of steps) await COMMANDS[name](world, ...choices);
        world.checkAll();
        count += steps.length;
        // On a busy machine the whole takes longer than a test waits for one report.
        report("running");
      } catch (error) {
        shrinkUntil = Math.min(shrinkUntil, performance.now() + 10_000);
        throw error;
      }
    });
    await fc.assert(property, { seed, numRuns: runs, includeErrorInReport: true });
    return count;
  },
});
