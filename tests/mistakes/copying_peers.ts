// Tries to copy each kind of view as a plain object. It runs outside the test runner, under which views are stricter.

import loose from "node:assert";
import { inspect } from "node:util";
import { Segment, SlotPool, StableArray, Store, t } from "../../mod.ts";
import { IS_NODE } from "../support/needs.ts";
import { play } from "../support/peer.ts";

const Point = t.struct({ x: t.u32, y: t.f64 });
const Box = t.struct({ point: Point });
const Row = t.array(Point, 2);

/** For each way to get a view, a function that gives a new one of zeros. */
function makers(segment) {
  const pool = SlotPool.open(segment, "pool", Point);
  const array = StableArray.open(segment, "array", Point);
  const zeros = () => segment.allocFrom(new Uint8Array(64));
  return {
    start: () => zeros().as(Point),
    offset: () => zeros().as(Point, 8),
    item: () => pool.insert({ x: 0, y: 0 }).value,
    element: () => array.push({ x: 0, y: 0 }).value,
    index: () => zeros().as(Row)[1],
    at: () => zeros().as(Row).at(1),
    nested: () => zeros().as(Box).point,
  };
}

const MISTAKES = {
  assign: (view, other) => Object.assign(view, other),
  spread: (view) => ({ ...view }),
  clone: (view) => structuredClone(view),
  delete: (view) => delete view.x,
  spreadToJson: (view) => JSON.stringify({ ...view }),
  spreadToClone: (view) => structuredClone({ ...view }),
  spreadToValue: (view, _, segment) => segment.allocValue({ ...view }),
  value: (view, _, segment) => segment.allocValue({ view }),
};

function throws(action, ...args) {
  try {
    action(...args);
    return false;
  } catch {
    return true;
  }
}

play({
  /** For each mistake, the kinds of view on which it does not throw. */
  unnoticed({ checked }) {
    const segment = Segment.temp({ checked });
    const kinds = Object.entries(makers(segment));
    console.warn = () => {};
    return Object.fromEntries(
      Object.entries(MISTAKES).map(([name, mistake]) => [
        name,
        kinds.filter(([, make]) => !throws(mistake, make(), make(), segment)).map(([kind]) => kind),
      ]),
    );
  },

  /** Does what is no mistake, and returns the warnings. */
  use({ checked, path }) {
    const warnings = [];
    console.warn = (...parts) => warnings.push(parts.join(" "));
    const kinds = makers(Segment.temp({ checked }));
    using store = Store.open(path, Box, { durable: false });
    for (const make of Object.values(kinds)) {
      const [view, other] = [make(), make()];
      // Node refuses to compare a DataView, which the view at a block's start is underneath, with anything else.
      if (checked || !IS_NODE) loose.deepEqual(kinds.start(), view);
      Object.assign(view, { x: 1, y: 2 });
      loose.notDeepStrictEqual(view, other);
      t.write(other, view);
      loose.deepStrictEqual([view, other], [other, view]);
      loose.equal(JSON.stringify(view), '{"x":1,"y":2}');
      loose.equal(inspect(view), "{ x: 1, y: 2 }");
      loose.match(Object.keys(view).join(), /^[^,]*use t\.read\(view\)/);
      store.transaction((root) => void (root.point = view));
      loose.equal(store.read((root) => root.point.y), 2);
    }
    return [...warnings];
  },
});
