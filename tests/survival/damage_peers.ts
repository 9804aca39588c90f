// Damages the bookkeeping of segments and then uses them. Any answer will do, and any of the
// library's own errors; a crash, a hang or another error will not.

import { BufferPool, Channel, Segment, ShmError } from "../../mod.ts";
import { play, report } from "../support/peer.ts";
import { furnish, structureSteps } from "./damage_structures.ts";
import { PAGE, SegmentFile } from "./file_pages.ts";
import { Random } from "./random.ts";

const OPTIONS = { keep: true, size: 8 << 20 };
const SIZES = [0, 40, 700, 5000, 40_000, 300_000];
const AT_ONCE = { timeout: 0 };

/** Makes some of everything. Payloads stay zero where they can, so that pages that are not zero are bookkeeping. */
function populate(segment) {
  const pool = BufferPool.open(segment, "buffers", { maxBuffers: 40, maxIdleBytes: 200_000 });
  const channels = [false, true].map((redeliver) => Channel.open(segment, `${redeliver}`, { capacity: 8, redeliver }));
  const blocks = SIZES.flatMap((size) => [segment.alloc(size), pool.acquireSync(size, { kind: "kind" })]);
  const handles = [...blocks.map((block) => block.handle), segment.raw.alloc(100)];
  for (const index of [0, 3, 4, 9]) segment.publish(`name ${index}`, blocks[index]);
  for (const size of SIZES) pool.acquireSync(size).release();
  for (const channel of channels) {
    for (const message of [segment.alloc(50), pool.acquireSync(50), blocks[4].slice(1, 9)]) channel.sendSync(message);
    blocks.push(channel.receiveSync());
  }
  handles.push(blocks[2].clone().transfer(), segment.alloc(9).transfer({ ttl: 1e6 }));
  blocks.push(segment.retain(handles[5]));
  return { pool, channels, blocks, handles, structures: furnish(segment, blocks, handles) };
}

/** Each takes the word that is there, and a way to pick another from the file. */
const DAMAGES = [
  (word, random) => word ^ (1n << BigInt(random.below(64))),
  (word, random) => word ^ (1n << BigInt(random.below(64))),
  (word, random) => word ^ (BigInt(random.below(256)) << BigInt(8 * random.below(8))),
  (word, random) => word + BigInt(random.below(9) - 4),
  (_, random) => BigInt(random.below(2 ** 32)) << 32n | BigInt(random.below(2 ** 32)),
  (_, random) => random.pick([0n, 1n, -1n, 1n << 63n, (1n << 32n) - 1n]),
  (_, random, neighbours) => random.pick(neighbours),
];

function damage(file, offsets, random) {
  for (let count = random.pick([1, 1, 2, 4, 16, 64]); count > 0; count--) {
    const offset = random.pick(offsets);
    const words = new BigUint64Array(file.read(offset).buffer);
    const used = [];
    for (let index = 0; index < words.length; index++) if (words[index] !== 0n) used.push(index);
    const first = used.length === 0 || random.oneIn(8) ? random.below(words.length) : random.pick(used);
    const end = Math.min(words.length, first + (random.oneIn(10) ? random.below(64) : 1));
    const change = random.pick(DAMAGES);
    const neighbours = [0n, ...used.map((index) => words[index])];
    for (let index = first; index < end; index++) words[index] = change(words[index], random, neighbours);
    file.write(offset, new Uint8Array(words.buffer));
  }
}

class Trial {
  errors = {};

  attempt(action) {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof ShmError || error instanceof RangeError)) throw error;
      const kind = error.code ?? error.name;
      this.errors[kind] = (this.errors[kind] ?? 0) + 1;
    }
  }

  exercise(segment, { pool, channels = [], blocks = [], handles, structures = {} }, random) {
    const keep = (block) => {
      if (!block) return;
      blocks.push(block);
      block.bytes.fill(0xa5, 0, 64).fill(0xa5, -64);
    };
    const withBlock = (action) => () => blocks.length > 0 && action(random.pick(blocks));
    const withChannel = (action) => () => channels.length > 0 && action(random.pick(channels));
    const name = () => `name ${random.pick([0, 3, 4, 9])}`;
    const openers = [
      () => channels.push(Channel.open(segment, "false")),
      () => channels.push(Channel.open(segment, "true")),
      () => pool = BufferPool.open(segment, "buffers"),
    ];
    const actions = [
      () => keep(segment.alloc(random.pick(SIZES))),
      () => keep(segment.alloc(random.below(9 << 20), { align: 16 << random.below(16), zero: false })),
      () => segment.raw.free(segment.raw.alloc(random.pick(SIZES))),
      () => segment.raw.free(random.pick(handles)),
      () => keep(segment.retain(random.pick(handles))),
      () => keep(segment.adopt(random.pick(handles))),
      () => keep(segment.lookup(name())),
      () => segment.unpublish(name()),
      () => keep(pool?.tryAcquire(random.pick(SIZES), { kind: "kind" })),
      () => keep(pool?.acquireSync(random.pick(SIZES), AT_ONCE)),
      () => random.oneIn(2) ? pool?.stats() : pool?.trim(),
      withBlock((block) => block.release()),
      withBlock((block) => block.release()),
      withBlock((block) => segment.publish(name(), block)),
      withBlock((block) => handles.push(block.transfer())),
      withBlock((block) => block.truncate(block.size >> 1) ?? block.tryTransition(block.state, 50)),
      withChannel((channel) => blocks.length > 0 && channel.trySend(random.pick(blocks))),
      withChannel((channel) => channel.sendSync("text", AT_ONCE) ?? channel.length),
      withChannel((channel) => keep(channel.tryReceive())),
      withChannel((channel) => keep(channel.receiveSync(AT_ONCE))),
      () => segment[random.pick(["stats", "blocks", "verify", "recover", "trim"])](),
      () => random.oneIn(4) && segment.reserve(1 << 20),
    ];
    const closers = [
      withChannel((channel) => channel.end()),
      () => Channel.remove(segment, "false"),
      () => Channel.remove(segment, "true"),
      () => BufferPool.remove(segment, "buffers"),
      () => segment.verify(),
    ];
    const more = structureSteps(segment, structures, { handles, keep, withBlock }, random);
    openers.push(...more.openers);
    actions.push(...more.actions);
    closers.unshift(...more.closers);
    const steps = Array.from({ length: 260 }, () => random.pick(actions));
    for (const step of [...openers, ...steps, ...closers, ...openers]) this.attempt(step);
  }

  /** `kept`: closed, damaged, opened. `abandoned`: the same, as a killed process leaves it. `live`: damaged in use. */
  run({ name, path, mode }, offsets, random) {
    using segment = Segment.open(name, { ...OPTIONS, createNew: true });
    using file = new SegmentFile(path);
    const held = populate(segment);
    // A file as it was before a close() is a file whose attachment has died.
    const closeAsIfKilled = (attachment) => {
      const pages = offsets.map((offset) => file.read(offset, PAGE));
      attachment.close();
      for (const [index, offset] of offsets.entries()) file.write(offset, pages[index]);
    };
    using witness = mode === "live" ? Segment.open(name) : null;
    if (mode === "kept") segment.close();
    const diesFirst = mode === "abandoned" || (mode === "live" && random.oneIn(2));
    if (diesFirst) closeAsIfKilled(segment);
    damage(file, offsets, random);
    if (mode === "live") {
      this.exercise(diesFirst ? witness : segment, diesFirst ? { handles: held.handles } : held, random);
    }
    using reopened = this.attempt(() => Segment.open(name));
    if (reopened) this.exercise(reopened, { handles: held.handles }, random);
  }
}

/** The same calls use the same pages of every segment. */
function bookkeepingPages({ name, path }) {
  using segment = Segment.open(name, { ...OPTIONS, keep: false });
  using _second = Segment.open(name);
  using file = new SegmentFile(path);
  populate(segment);
  return [...file.pagesInUse().keys()];
}

await play({
  damageAndUse(input) {
    const offsets = bookkeepingPages(input);
    const trial = new Trial();
    for (let seed = input.seed; seed < input.seed + input.count; seed++) {
      report({ seed });
      trial.run(input, offsets, new Random(seed));
      Segment.unlink(input.name);
    }
    return { errors: trial.errors };
  },
});
