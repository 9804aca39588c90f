import {
  BufferPool,
  BytesBuf,
  BytesPool,
  BytesView,
  Channel,
  MixedPool,
  ObjectPool,
  Segment,
  SharedCache,
  SlotPool,
  StableArray,
  t,
  Topic,
} from "../../mod.ts";

const segment = Segment.temp({ size: 1 << 20 });
const objects = [
  segment.allocFrom("hello shared memory!"),
  segment,
  BufferPool.open(segment, "\x1b[2J"),
  Channel.open(segment, "c"),
  SlotPool.open(segment, "s", t.u8, { capacity: 4 }),
  MixedPool.open(segment, "m"),
  StableArray.open(segment, "a", t.u8),
  SharedCache.open(segment, "k", { maxBytes: 1024 }),
  Topic.open(segment, "t"),
  Topic.open(segment, "t").subscribe(),
  segment.alloc(8).tryLock(),
  SlotPool.open(segment, "i", t.struct({ x: t.u8 })).insert({ x: 1 }),
  StableArray.open(segment, "e", t.u8).push(2),
  new BytesBuf().putU8(1),
  new BytesPool(),
  BytesView.wrap(new Uint8Array(3)),
  ObjectPool.arrays({ capacity: 2 }),
];
for (const object of objects) console.log(object);
segment.close();
for (const object of objects.slice(0, 3)) console.log(object);
