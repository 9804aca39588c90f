// Slot pools, mixed pools and stable arrays in the chaos. A token is a message: it must be taken
// exactly once, whole, and never half written without a warning.

import { MixedPool, SlotPool, StableArray, t } from "../../../mod.ts";
import { mix } from "../random.ts";
import { demand, tolerate } from "./actor.ts";

const CAPACITY = 24;
/** As the number of a record that is no message. */
const COUNTED = -1;
const ARRAY_LENGTH_MAX = 1500;

const FIELDS = { id: t.i32, writer: t.u32, sum: t.u32 };
export const Record = t.struct(FIELDS);
const WideRecord = t.struct({ ...FIELDS, padding: t.bytes(200) });
const PADDING = new Uint8Array(200);

export const record = (id) => ({ id, writer: 0, padding: PADDING, sum: mix(id + 2) });

function check(actor, { id, sum }) {
  if (sum !== mix(id + 2)) actor.logbook.fault("torn");
}

/** Each kind opens its pool, and calls the methods that need a layout in the mixed one. */
const SLOTS = {
  route: 3,
  kind: SlotPool,
  layouts: [Record],
  open: (segment) => SlotPool.open(segment, "items", Record, { capacity: CAPACITY }),
  call: (pool, method, _layout, ...rest) => pool[method](...rest),
  entries: (pool) => [...pool],
};
const MIXED = {
  route: 4,
  kind: MixedPool,
  layouts: [Record, WideRecord],
  open: (segment) => MixedPool.open(segment, "items", { capacity: CAPACITY }),
  call: (pool, method, layout, ...rest) => pool[method](layout, ...rest),
  entries: (pool, layout) => [...pool.entries(layout)],
};

/** What a peer may be told of an item that others use too. */
const REFUSALS = ["STALE_HANDLE", "BORROWED", "POISONED"];

function items({ route, kind, layouts, open, call, entries }) {
  function activity(actor) {
    const { segment, random, logbook } = actor;
    const pool = open(segment);
    const counted = new Array(2).fill(null);
    let held = null;

    function store() {
      const id = logbook.newMessage(route);
      if (id >= 0 && call(pool, "tryStore", random.pick(layouts), record(id)) !== null) logbook.sent(id);
    }
    function insert() {
      const index = random.below(counted.length);
      if (counted[index] !== null) check(actor, counted[index].value);
      counted[index]?.release();
      counted[index] = call(pool, "tryInsert", random.pick(layouts), record(COUNTED));
    }
    function tokensOf(layout) {
      const found = entries(pool, layout);
      for (const [, value] of found) check(actor, value);
      return found.filter(([, { id }]) => id !== COUNTED).map(([token]) => token);
    }
    function take(layout, token) {
      logbook.beginReceive(actor.runner, route);
      const value = tolerate(REFUSALS, () => call(pool, "take", layout, token));
      if (value !== null) logbook.received(value.id, route, 1);
      logbook.endReceive(actor.runner);
      if (value === null) return;
      check(actor, value);
      if (value.writer !== 0) logbook.fault("trespassed");
    }
    function unlock() {
      if (held === null) return;
      const { guard, signature } = held;
      if (guard.value.writer !== signature) logbook.fault("trespassed");
      if (signature !== 0) guard.value.writer = 0;
      guard.release();
      held = null;
    }
    const lock = (method) => (layout, token) => {
      unlock();
      const guard = tolerate(REFUSALS, () => call(pool, method, layout, token, { recover: method === "write" }));
      if (guard === null) return;
      held = { guard, signature: method === "write" ? actor.runner + 1 : 0 };
      if (guard.recovered) logbook.tally("recoveries");
      else if (guard.value.writer !== 0) logbook.fault("trespassed");
      if (method === "write") guard.value.writer = held.signature;
    };
    const withTokens = (count, action) => () => {
      const layout = random.pick(layouts);
      const tokens = tokensOf(layout);
      for (let turn = 0; turn < count && tokens.length > 0; turn++) action(layout, random.pick(tokens));
    };
    return {
      steps: [
        [6, store],
        [3, insert],
        [3, withTokens(4, take)],
        [1, withTokens(2, lock("read"))],
        [2, withTokens(2, lock("write"))],
        [0.1, () => pool.shrinkToFit()],
      ],
      finish() {
        for (const layout of layouts) {
          for (const token of tokensOf(layout)) {
            lock("write")(layout, token);
            unlock();
            take(layout, token);
          }
        }
        const left = pool.length;
        let room = 0;
        while (room <= CAPACITY && call(pool, "tryStore", Record, record(COUNTED)) !== null) room++;
        kind.remove(segment, "items");
        demand(left === 0 && room === CAPACITY, `a ${kind.name} has ${left} items left, and room for ${room}`);
      },
    };
  }
  return Object.assign(activity, { prepare: (segment) => open(segment).close() });
}

export const slotPools = items(SLOTS);
export const mixedPools = items(MIXED);

/** An array that is removed under its users whenever it has grown long, so that chunks keep being made. */
export function arrays(actor) {
  const { segment, random } = actor;
  let array = null;
  let latest = null;
  const withArray = (action) => () => {
    array ??= StableArray.open(segment, "array", Record);
    if (tolerate(["CLOSED"], action) !== null) return;
    array.close();
    array = latest = null;
  };
  function push() {
    for (let count = 0; count < 8; count++) {
      const id = random.below(2 ** 30);
      const element = tolerate(["OUT_OF_MEMORY"], () => array.push(record(id)));
      // Two pushes that got one index would have overwritten each other.
      if (latest !== null && array.get(latest.index).id !== latest.id) actor.logbook.fault("doubled");
      latest = element && { index: element.index, id };
    }
    if (array.length > ARRAY_LENGTH_MAX) StableArray.remove(segment, "array");
  }
  function read() {
    const { length } = array;
    for (let index = Math.max(0, length - 8); index < length; index++) {
      const value = tolerate(["NOT_FOUND"], () => array.get(index));
      if (value !== null) check(actor, value);
    }
  }
  return {
    steps: [[4, withArray(push)], [2, withArray(read)]],
    finish() {
      using last = StableArray.open(segment, "array", Record);
      for (const { value } of last) check(actor, value);
      StableArray.remove(segment, "array");
    },
  };
}
