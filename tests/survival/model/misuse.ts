// Calls with arguments that no reading of the API allows. Each must be refused and change nothing.

import assert from "node:assert/strict";
import { Block, BufferPool, Channel, Segment, ShmError } from "../../../mod.ts";
import { pick } from "./world.ts";

const NEVER = [null, Symbol("junk"), 1n, () => {}];
const OBJECTS = [
  {},
  [],
  { valueOf: () => 1 },
  Object.create(null),
  Object.create(Block.prototype),
  new Float64Array(2),
];
const NOT_NUMBERS = [...NEVER, ...OBJECTS, "1", true];

/** For each kind of parameter, values that it must refuse. */
const JUNK = {
  integer: [...NOT_NUMBERS, NaN, -1, 0.5, -(2 ** 31), -Infinity, 2 ** 53, 2 ** 64, Number.MAX_VALUE],
  size: [...NOT_NUMBERS, undefined, NaN, -1, 0.5, Infinity, 2 ** 32 + 1, 2 ** 53],
  duration: [...NOT_NUMBERS, NaN, -1, -Infinity],
  boolean: [...NEVER, ...OBJECTS, 0, 1, "true"],
  name: [...NEVER, ...OBJECTS, 1, "", "n".repeat(201), "é".repeat(101), "\ud800"],
  options: [...NEVER, 1, "options", true],
  object: [...NEVER, ...OBJECTS, 1, true],
  data: [...NEVER, ...OBJECTS.filter((junk) => !ArrayBuffer.isView(junk)), 1, true],
  // Well formed, so these reach native code. No block has them: no test uses so many pages or slots.
  handle: [0, 1, 1023, 2 ** 24 - 1, 2 ** 31 - 1, 2 ** 32 - 1, 2 ** 52 - 1, 2 ** 53 - 1],
};

const CALLS = [
  ["name", (junk) => Segment.open(junk)],
  ["name", (junk) => Segment.unlink(junk)],
  ["options", (junk) => Segment.temp(junk)],
  ...["size", "mode", "owner"].map((option) => ["integer", (junk) => Segment.temp({ [option]: junk })]),
  ...["keep", "create", "pin", "checked"].map((option) => ["boolean", (junk) => Segment.temp({ [option]: junk })]),
  ...["alloc", "tryAlloc"].flatMap((method) => [
    ["size", (junk, { segment }) => segment[method](junk)],
    ["options", (junk, { segment }) => segment[method](1, junk)],
    ["integer", (junk, { segment }) => segment[method](1, { align: junk })],
    ["boolean", (junk, { segment }) => segment[method](1, { zero: junk })],
  ]),
  ["data", (junk, { segment }) => segment.allocFrom(junk)],
  ...["retain", "tryRetain", "adopt", "reserve"].map((
    method,
  ) => ["integer", (junk, { segment }) => segment[method](junk)]),
  ...["retain", "adopt"].map((method) => ["handle", (junk, { segment }) => segment[method](junk)]),
  ["size", (junk, { segment }) => segment.raw.alloc(junk)],
  ...["free", "offset"].flatMap((method) =>
    ["integer", "handle"].map((kind) => [kind, (junk, { segment }) => segment.raw[method](junk)])
  ),
  ...["lookup", "unpublish"].map((method) => ["name", (junk, { segment }) => segment[method](junk)]),
  ["name", (junk, { segment, block }) => segment.publish(junk, block)],
  ["object", (junk, { segment }) => segment.publish("name", junk)],
  ...["view", "holdUntil"].map((method) => ["object", (junk, { block }) => block[method](junk)]),
  ...["truncate", "slice", "waitFor", "waitForSync"].map((
    method,
  ) => ["integer", (junk, { block }) => block[method](junk)]),
  ["integer", (junk, { block }) => block.slice(0, junk)],
  ["size", (junk, { block }) => block.state = junk],
  ["size", (junk, { block }) => block.transition(junk, 50)],
  ["size", (junk, { block }) => block.tryTransition(1, junk)],
  ["duration", (junk, { block }) => block.transfer({ ttl: junk })],
  ["object", (junk) => Block.prototype.release.call(junk)],
  ...[Channel, BufferPool].flatMap((type) => [
    ["object", (junk) => type.open(junk, "name")],
    ["name", (junk, { segment }) => type.open(segment, junk)],
    ["name", (junk, { segment }) => type.remove(segment, junk)],
    ["options", (junk, { segment }) => type.open(segment, "name", junk)],
  ]),
  ["integer", (junk, { segment }) => Channel.open(segment, "name", { capacity: junk })],
  ["boolean", (junk, { segment }) => Channel.open(segment, "name", { redeliver: junk })],
  ...["send", "sendSync", "trySend"].map((method) => ["data", (junk, { channel }) => channel[method](junk)]),
  ...["receive", "receiveSync"].map((
    method,
  ) => ["duration", (junk, { channel }) => channel[method]({ timeout: junk })]),
  ["object", (junk, { channel }) => channel.send("text", { signal: junk })],
  ...["maxBytes", "maxBuffers", "maxIdleBytes", "trimInterval"].map((option) => [
    "integer",
    (junk) => BufferPool.create({ [option]: junk }),
  ]),
  ["size", (junk) => BufferPool.create({ sizes: [64, junk] })],
  ...["acquire", "acquireSync", "tryAcquire"].flatMap((method) => [
    ["size", (junk, { pool }) => pool[method](junk)],
    ["name", (junk, { pool }) => pool[method](1, { kind: junk })],
  ]),
  ["integer", (junk, { pool }) => pool.tryAcquireMany(junk, 1)],
  ["duration", (junk, { pool }) => pool.drain({ timeout: junk })],
];

export async function misuse(world, a, b, c) {
  const [kind, call] = CALLS[b % CALLS.length];
  const junk = JUNK[kind][c % JUNK[kind].length];
  const [reference, channel, pool] = [world.references, world.openChannels, world.openPools].map((all) => pick(all, a));
  if (!reference || !channel || !pool) return;
  const targets = { segment: reference.side.segment, block: reference.real, channel: channel.real, pool: pool.real };
  const someClosed = reference.released || [reference, channel, pool].some((one) => one.closed || one.side.closed);
  await assert.rejects(async () => await call(junk, targets), (error) => {
    if (error instanceof ShmError) {
      return error.code === "CLOSED" ? someClosed : error.code === "STALE_HANDLE" && kind === "handle";
    }
    return kind !== "handle" && (error instanceof TypeError || error instanceof RangeError);
  }, `${call} was not refused properly for junk number ${c % JUNK[kind].length}`);
}
