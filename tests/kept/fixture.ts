// What the `keep` segments in `fixtures` hold. They were written by format version 1, and must open for
// ever. Running this file writes them, if they are missing.

import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import {
  BufferPool,
  BytesBuf,
  Channel,
  MixedPool,
  Segment,
  SharedCache,
  SlotPool,
  StableArray,
  t,
  Topic,
} from "../../mod.ts";
import { freshName, MiB } from "../support/harness.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";
import { imageOf } from "./image.ts";

const pathOf = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

/** One whose writer closed it, and one whose writer was killed with what it held. */
export const FIXTURES = { closed: pathOf("version_1.segment.gz"), killed: pathOf("version_1_killed.segment.gz") };

export const Point = t.struct({ id: t.u32, x: t.f64, name: t.string(6), tags: t.array(t.u8, 2) });
export const point = (id) => ({ id, x: id / 2, name: `p${id}`, tags: [1, 2] });
export const POOL_OPTIONS = { sizes: [100, 5000], maxBuffers: 3, maxBytes: MiB, zero: true };
export const ENTRY_COUNT = 100;
export const NAME_COUNT = 100;

function fill(segment) {
  const text = segment.allocFrom("hello world");
  text.state = 77;
  segment.publish("text", text);
  segment.publish("slïce", text.slice(6));
  for (let index = 0; index < NAME_COUNT; index++) segment.publish(`name ${index}`, text);
  const large = segment.alloc(MiB + 1);
  large.bytes[MiB] = 9;
  segment.publish("large", large);

  const pool = BufferPool.open(segment, "pool", POOL_OPTIONS);
  const buffer = pool.acquireSync(4000, { kind: "frame" });
  buffer.bytes.fill(5);
  segment.publish("buffer", buffer);
  pool.acquireSync(100);

  const channel = Channel.open(segment, "channel", { capacity: 3 });
  for (const message of ["gone", "gone too"]) channel.sendSync(message), channel.receiveSync().release();
  channel.sendSync("first");
  channel.sendSync(text.slice(0, 5));
  const parts = new BytesBuf(segment);
  for (const part of ["in ", "parts"]) {
    const other = new BytesBuf(segment);
    other.putString(part.repeat(200));
    parts.putView(other.consumeAll());
  }
  channel.sendSync(parts.consumeAll());
  channel.end();

  const jobs = Channel.open(segment, "jobs", { redeliver: true });
  for (const job of ["taken", "waiting"]) jobs.sendSync(job);
  jobs.receiveSync();

  const topic = Topic.open(segment, "topic", { history: 2, overflow: "drop" });
  topic.subscribe();
  for (const news of ["old", "recent", "latest"]) topic.publishSync(news);

  const cache = SharedCache.open(segment, "cache", { maxBytes: MiB });
  for (let index = 0; index < ENTRY_COUNT; index++) cache.set(`key ${index}`, `value ${index}`);
  cache.set(Uint8Array.of(0, 255), "by bytes");
  cache.set("\ud800", "by half a pair");
  cache.set("block", text);
  cache.increment("count", 41);

  const array = StableArray.open(segment, "array", Point);
  for (let id = 0; id < 300; id++) array.push(point(id));
  array.length = 200;
  array.push(point(1000));

  const handles = {
    parked: segment.allocFrom("parked").transfer(),
    slot: SlotPool.open(segment, "slots", Point, { capacity: 4 }).store(point(1)),
    mixed: MixedPool.open(segment, "mixed").store(Point, point(2)),
  };
  segment.publish("handles", segment.allocFrom(JSON.stringify(handles)));
  segment.raw.alloc(10);
  text.lockSync();
}

if (import.meta.main && process.argv[2] !== undefined) {
  const segment = Segment.open(process.argv[2], { size: 16 * MiB, keep: true });
  fill(segment);
  if (process.argv[3] === "killed") process.kill(process.pid, "SIGKILL");
  segment.close();
} else if (import.meta.main) {
  for (const [ending, path] of Object.entries(FIXTURES)) {
    using place = freshName();
    const [command, ...args] = commandFor(THIS_RUNTIME, new URL(import.meta.url), ["--allow-all"]);
    spawnSync(command, [...args, place.name, ending], { stdio: "inherit" });
    writeFileSync(path, imageOf(place.path), { flag: "wx" });
  }
}
