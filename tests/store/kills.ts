// Kills tellers at random moments, and checks the books after each kill.

import { readFileSync, writeFileSync } from "node:fs";
import { Store } from "../../mod.ts";
import { assert, sleep } from "../support/harness.ts";
import { RUNTIMES } from "../support/processes.ts";
import { starter } from "../survival/support.ts";
import { isBalanced, openBank, sumOf, TOTAL } from "./bank.ts";
import { assertStoreSound, freshFolder } from "./support.ts";

const start = starter(new URL("./peers.ts", import.meta.url));
const pick = (values) => values[Math.floor(Math.random() * values.length)];

/** The counts that a teller wrote down after its last commit returned. */
function acknowledged(folder, id) {
  const bytes = readFileSync(`${folder}/teller-${id}`);
  return [bytes.readUInt32LE(0), bytes.readUInt32LE(4)];
}

/** With all tellers dead: the money is all there, and so is every commit that returned, and one more at most. */
function audit(folder, banks, tellers) {
  assert.equal(banks[0].read(sumOf) + banks[1].read(sumOf), TOTAL);
  let commits = 0;
  for (const { id } of tellers) {
    acknowledged(folder, id).forEach((count, index) => {
      const stored = banks[index].read((root) => root.counts.get(id) ?? 0);
      assert.ok(
        stored === count || stored === count + 1,
        `teller ${id} acknowledged ${count}, and bank ${index} has ${stored}`,
      );
      commits += count;
    });
  }
  for (const bank of banks) {
    assert.ok(bank.read(isBalanced));
    assertStoreSound(bank);
  }
  return commits;
}

/**
 * Each round starts three tellers, kills them one by one and looks at what is left in another way.
 * A teller's role may be "compacting", or "released" for one that runs the released commit.
 */
export async function runKills({ rounds, across, roles = [] }) {
  using folder = freshFolder();
  const open = (options) => [0, 1].map((index) => openBank(folder.path, index, options));
  open().forEach((bank) => bank.close());
  const totals = { kills: 0, commits: 0 };
  for (let round = 0; round < rounds; round++) {
    // Handles that stay open take over from the dead. Without them, the next to open recovers.
    const survivors = [open, () => open({ readOnly: true }), () => null][round % 3]();
    await using cleanup = new AsyncDisposableStack();
    const tellers = [0, 1, 2].map((index) => {
      const id = round * 3 + index;
      writeFileSync(`${folder.path}/teller-${id}`, new Uint8Array(8));
      const input = { folder: folder.path, id, across, durable: Math.random() < 0.3, role: roles[index] };
      return { id, peer: cleanup.use(start(RUNTIMES[id % 2], "teller", input)) };
    });
    await Promise.all(tellers.map(({ peer }) => peer.next()));
    for (const { peer } of tellers) {
      await sleep(Math.random() * 15);
      for (const bank of survivors ?? []) assert.ok(bank.read(isBalanced));
      await peer.kill();
      assert.equal((await peer.exited).signal, "SIGKILL", peer.stderr);
      totals.kills++;
    }
    const first = pick([0, 1]);
    const banks = survivors ??
      [first, 1 - first].map((index) => [index, openBank(folder.path, index)]).sort(([left], [right]) => left - right)
        .map(([, bank]) => bank);
    for (const bank of banks) cleanup.use(bank);
    totals.commits += audit(folder.path, banks, tellers);
    if (round % 3 !== 1) assert.equal(Store.atomic(banks, ([a, b]) => sumOf(a) + sumOf(b), { timeout: 10_000 }), TOTAL);
  }
  return totals;
}
