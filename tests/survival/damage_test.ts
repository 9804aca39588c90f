import { closeSync, existsSync, openSync, readSync, writeSync } from "node:fs";
import { BytesBuf, BytesView, Channel, Queue, Segment } from "../../mod.ts";
import { assert, describe, freshName, it, MiB, shmError } from "../support/harness.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { segmentPath } from "../support/system.ts";
import { DAMAGE_MODES, runDamage } from "./damage.ts";
import { seedOr } from "./random.ts";

describe("random damage to the bookkeeping", () => {
  for (const mode of DAMAGE_MODES) {
    it(`of ${mode} segments gives errors, and no crash or hang`, async () => {
      const errors = await runDamage(THIS_RUNTIME, { mode, seed: seedOr(1), count: 200 });
      assert.ok(errors.CORRUPT > 0, `the damage was never noticed: ${JSON.stringify(errors)}`);
    });
  }
});

describe("one damaged word", () => {
  /** Passes the words of a small segment's file to `change`, and writes back the one whose index it returns. */
  function damage(segment, change) {
    const file = openSync(segmentPath(segment.name), "r+");
    const words = new BigUint64Array(MiB);
    readSync(file, words, 0, words.byteLength, 0);
    const index = change(words);
    writeSync(file, new Uint8Array(words.buffer, 8 * index, 8), 0, 8, 8 * index);
    closeSync(file);
  }

  it("that leaves a span's slots no bytes is CORRUPT", () => {
    using segment = Segment.temp({ size: MiB });
    const { handle } = segment.alloc(100);
    // The record of the first page follows the header and the data. Its extent is in bits 35 to 57.
    damage(segment, (words) => (words[3 * MiB / 8] &= ~(0x7fffffn << 35n), 3 * MiB / 8));
    assert.throws(() => segment.retain(handle).bytes, shmError("CORRUPT"));
  });

  it("that takes a message from its sender is CORRUPT in a batch too", () => {
    using segment = Segment.temp({ size: MiB });
    const channel = Channel.open(segment, "c");
    channel.sendManySync(["a", "bb", "next"]);
    // A slot's first word has the role in its top three bits, where 4 is queued and 3 is raw. Its second has the size.
    damage(segment, (words) => {
      const index = words.findLastIndex((word, index) => word >> 61n === 4n && words[index + 1] >> 32n === 2n);
      words[index] ^= 7n << 61n;
      return index;
    });
    assert.throws(() => channel.tryReceiveMany(9), shmError("CORRUPT"));
    assert.deepEqual(channel.tryReceiveMany(9).map((message) => message.text()), ["next"]);
  });

  it("in the name of a dead-letter queue does not hinder closing", () => {
    using fresh = freshName();
    const segment = Segment.open(fresh.name, { size: MiB });
    Queue.open(segment, "q", { attempts: 12_345, deadLetter: "d".repeat(200) });
    // The name follows a word that has the number of attempts and the name's length.
    damage(segment, (words) => {
      const index = words.indexOf(200n << 32n | 12_345n) + 1;
      words[index] = ~0n;
      return index;
    });
    assert.match(Queue.open(segment, "q", { create: false }).deadLetter, /^\uFFFD+d+$/);
    segment.close();
    assert.equal(existsSync(fresh.path), false);
  });

  it("in a message of many parts costs that message alone", () => {
    for (const receive of ["tryReceive", "tryReceiveView"]) {
      using segment = Segment.temp({ size: MiB });
      const channel = Channel.open(segment, "views");
      const parts = [segment.alloc(1000), segment.alloc(1000)];
      const handle = BigInt(parts[1].handle);
      const buf = new BytesBuf(segment);
      for (const part of parts) buf.putView(BytesView.wrap(part));
      channel.sendSync(buf.consumeAll());
      channel.sendSync("next");
      // The second part's link starts with its target.
      damage(segment, (words) => {
        const index = words.indexOf(handle);
        words[index] = 0n;
        return index;
      });
      assert.throws(() => channel[receive](), shmError("CORRUPT"));
      assert.equal(channel.tryReceive().text(), "next");
    }
  });
});
