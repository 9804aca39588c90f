import loose from "node:assert";
import { Segment, t } from "../../mod.ts";
import { assert, describe, it } from "../support/harness.ts";
import { Peer, THIS_RUNTIME } from "../support/processes.ts";

const comparisons = { deepEqual: loose.deepEqual, deepStrictEqual: loose.deepStrictEqual };
if (THIS_RUNTIME === "bun") {
  const { expect } = await import("bun:test".toString());
  comparisons.toEqual = (left, right) => expect(left).toEqual(right);
  comparisons.toStrictEqual = (left, right) => expect(left).toStrictEqual(right);
}

const Point = t.struct({ x: t.f64, id: t.u64, name: t.string(8), tail: t.array(t.u8, 2) });

describe("deep equality", () => {
  for (const [name, compare] of Object.entries(comparisons)) {
    const differ = (left, right) => assert.throws(() => compare(left, right), (error) => !(error instanceof TypeError));

    it(`by ${name} goes by the present contents of Blocks`, () => {
      using segment = Segment.temp();
      const [left, right] = [segment.allocFrom("abab"), segment.allocFrom("abab")];
      compare(left, right);
      compare(left.slice(0, 2), right.slice(2));
      differ(left.slice(0, 2), left.slice(1, 3));
      differ(left, left.slice(0, 2));
      right.bytes[3] = 0;
      differ(left, right);
      differ({ blocks: [left] }, { blocks: [right] });
      left.release();
      right.release();
      differ(left, right);
    });

    it(`by ${name} goes by the present values of views`, () => {
      using segment = Segment.temp();
      const changes = [
        (view) => view.x = NaN,
        (view) => view.id = 1n,
        (view) => view.name = "a",
        (view) => view.tail[1] = 1,
      ];
      for (const offset of [0, 8]) {
        const [left, right] = [0, 1].map(() => segment.alloc(64).as(Point, offset));
        for (const change of changes) {
          change(left);
          differ(left, right);
          change(right);
          compare(left, right);
        }
        compare(left.tail, right.tail);
        left.tail[0] = 1;
        differ(left.tail, right.tail);
      }
    });
  }

  it("by deepStrictEqual tells them apart outside a test runner too", async () => {
    const env = { NODE_ENV: undefined };
    await using peer = new Peer(THIS_RUNTIME, new URL("./peers.ts", import.meta.url), "compare", {}, { env });
    assert.deepEqual(await peer.result(), {
      blocks: [true, false],
      large: [true, false],
      views: [true, false],
      ownKeys: 0,
    });
  });

  it("adds no key to a Block, and leaves a view whose memory is gone printable", () => {
    using segment = Segment.temp({ checked: true });
    const block = segment.alloc(64);
    const view = block.as(Point);
    assert.deepEqual([Object.keys(block), JSON.stringify(block)], [[], "{}"]);
    block.release();
    assert.equal(String(view), "[object View]");
  });
});
