import { Segment, t } from "../../mod.ts";
import { freshFolder } from "../store/support.ts";
import { assert, describe, it } from "../support/harness.ts";
import { Peer, THIS_RUNTIME } from "../support/processes.ts";

const Point = t.struct({ x: t.u32, tags: t.array(t.u8, 2) });
const WAY_OUT = { name: "TypeError", message: /Use t\.read\(view\), or t\.write\(view, value\)/ };
const ALWAYS_NOTICED = { spreadToJson: [], spreadToClone: [], spreadToValue: [], value: [] };

async function outsideTests(role, input) {
  const env = { NODE_ENV: undefined };
  await using peer = new Peer(THIS_RUNTIME, new URL("./copying_peers.ts", import.meta.url), role, input, { env });
  return await peer.result();
}

describe("copying a view as a plain object", () => {
  it("throws under a test runner, gives the way out and writes nothing", () => {
    using segment = Segment.temp();
    for (const offset of [0, 8]) {
      const [view, other] = [0, 1].map((byte) => segment.allocFrom(new Uint8Array(16).fill(byte)).as(Point, offset));
      for (const [target, source] of [[view, other], [view.tags, other.tags], [{}, other]]) {
        assert.throws(() => Object.assign(target, source), WAY_OUT);
        assert.throws(() => ({ ...source }), WAY_OUT);
      }
      assert.throws(() => delete view.x, TypeError);
      assert.deepEqual(t.read(view), { x: 0, tags: [0, 0] });
    }
  });

  it("is told from a comparison, in whichever order that takes the keys", () => {
    using segment = Segment.temp();
    const [left, right] = [0, 1].map(() => segment.alloc(16).as(Point));
    const keys = Object.getOwnPropertySymbols(left);
    for (const order of [keys, keys.toReversed()]) {
      for (const [one, other] of [[left, right], [right, left], [left, right]]) {
        for (const key of order) assert.deepEqual(one[key], other[key]);
      }
      assert.throws(() => ({ ...right }), WAY_OUT);
    }
  });

  it("throws for every view of a checked segment", async () => {
    const none = { assign: [], spread: [], clone: [], delete: [], ...ALWAYS_NOTICED };
    assert.deepEqual(await outsideTests("unnoticed", { checked: true }), none);
  });

  it("throws elsewhere as the docs say", async () => {
    const uncached = ["offset", "item", "element", "index", "at", "nested"];
    assert.deepEqual(await outsideTests("unnoticed", { checked: false }), {
      assign: ["at", "nested"],
      spread: uncached,
      clone: ["start"],
      delete: ["start", ...uncached],
      ...ALWAYS_NOTICED,
    });
  });

  it("does not hinder printing, comparing or assigning one", async () => {
    using folder = freshFolder();
    const use = (checked) => outsideTests("use", { checked, path: folder.file(`${checked}.store`) });
    assert.deepEqual(await Promise.all([use(false), use(true)]), [[], []]);
  });
});
