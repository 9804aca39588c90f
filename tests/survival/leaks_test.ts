import { Channel, Segment } from "../../mod.ts";
import { assert, assertSound, describe, it } from "../support/harness.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { WITH_COLLECTOR } from "./resources.ts";
import { starter } from "./support.ts";

const start = starter(new URL("./leaks_peers.ts", import.meta.url));

/** What the peer wrote to its standard error. Whatever it did, it must leave no block behind. */
async function warnings(role, input) {
  using segment = Segment.temp();
  await using peer = start(THIS_RUNTIME, role, { name: segment.name, ...input }, WITH_COLLECTOR);
  await peer.finish();
  Channel.remove(segment, "messages");
  assertSound(segment);
  return peer.stderr;
}

describe("SegmentOptions.checked", () => {
  const fates = [
    ["collected", "is dropped and collected", /was dropped/],
    ["close", "is still held at close()", /was still held at close\(\)/],
    ["exit", "is still held at process.exit()", /was still held at exit/],
    ["return", "is still held when the program ends", /was still held at exit/],
  ];
  for (const [fate, what, expected] of fates) {
    it(`reports, once and with the stack that made it, a block that ${what}`, async () => {
      const text = await warnings("leak", { fate, checked: true });
      assert.match(text, expected);
      assert.match(text, /\(123 bytes\).*\n.*forgetfulFunction.*leaks_peers\.ts/);
      assert.equal(text.match(/shmpool:/g).length, 1);
    });
  }

  it("reports nothing that was released, sent or transferred", async () => {
    assert.equal(await warnings("tidy"), "");
  });

  it("when left out reports nothing, and close() still frees the block", async () => {
    assert.equal(await warnings("leak", { fate: "close" }), "");
  });

  it("detaches the views of a block that is released, sent or transferred, and no clone's", () => {
    using segment = Segment.temp({ checked: true });
    using channel = Channel.open(segment, "messages");
    for (
      const giveUp of [(block) => block.release(), (block) => channel.sendSync(block), (block) => block.transfer()]
    ) {
      const block = segment.allocFrom("contents");
      using clone = block.clone();
      const views = [block.bytes, block.view(Uint32Array)];
      const cloneBytes = clone.bytes;
      giveUp(block);
      assert.deepEqual([...views, cloneBytes].map((view) => view.length), [0, 0, 8]);
    }
  });

  it("keeps views attached until Block.holdUntil() lets go", async () => {
    using segment = Segment.temp({ checked: true });
    const block = segment.alloc(8);
    const bytes = block.bytes;
    const work = Promise.withResolvers();
    const held = block.holdUntil(work.promise);
    block.release();
    assert.equal(bytes.length, 8);
    work.resolve();
    await held;
    assert.equal(bytes.length, 0);
  });
});
