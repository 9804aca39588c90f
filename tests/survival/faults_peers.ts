// Peers whose memory goes from under them. They make their own assertions.

import * as fs from "node:fs";
import { BufferPool, Channel, Segment } from "../../mod.ts";
import { assert, assertSound, KiB, MiB, shmError, sleep } from "../support/harness.ts";
import { play, report } from "../support/peer.ts";

const BALLAST = "/dev/shm/ballast";
const LIBC = process.platform === "darwin" ? "/usr/lib/libSystem.B.dylib" : "libc.so.6";
const FULL = shmError("OUT_OF_MEMORY", /\/dev\/shm has only \d+ of its 8388608 bytes free.*--shm-size/);

/** Takes what is left of the private filesystem, as another program would. */
function addBallast() {
  assert.equal(fs.statfsSync("/dev/shm").blocks * 4096, 8 * MiB, "this role needs a small /dev/shm of its own");
  assert.throws(() => fs.appendFileSync(BALLAST, new Uint8Array(9 * MiB)), /ENOSPC|No space/);
}

function touch(bytes, value) {
  for (let index = 0; index < bytes.length; index += 4096) bytes[index] = value;
}

function assertShared(writer, reader, size) {
  const block = writer.alloc(size);
  assert.ok(block.bytes.every((byte) => byte === 0));
  block.bytes.fill(5);
  using seen = reader.retain(block.handle);
  assert.ok(seen.bytes.every((byte) => byte === 5));
  seen.bytes.fill(6);
  assert.ok(block.bytes.every((byte) => byte === 6));
  block.release();
}

/** Calls each action, and lets through only the given error. Returns how many threw it. */
function countRefusals(actions, expected) {
  return actions.filter((action) => {
    try {
      action();
      return false;
    } catch (error) {
      return expected(error);
    }
  }).length;
}

/** A mapping that is not the library's, of a file that is then cut short. */
function foreignMapping(path) {
  fs.writeFileSync(path, new Uint8Array(8192));
  let bytes;
  if ("Bun" in globalThis) bytes = Bun.mmap(path);
  else if (!("Deno" in globalThis)) {
    const { dlopen, toArrayBuffer } = process.getBuiltinModule("node:ffi");
    const { mmap } = dlopen(LIBC, {
      mmap: { arguments: ["pointer", "u64", "i32", "i32", "i32", "i64"], return: "pointer" },
    }).functions;
    bytes = new Uint8Array(toArrayBuffer(mmap(null, 8192n, 3, 1, fs.openSync(path, "r+"), 0n), 8192, false));
  } else {
    const { symbols } = Deno.dlopen(LIBC, {
      open: { parameters: ["buffer", "i32"], result: "i32" },
      mmap: { parameters: ["pointer", "usize", "i32", "i32", "i32", "i64"], result: "pointer" },
    });
    const descriptor = symbols.open(new TextEncoder().encode(`${path}\0`), fs.constants.O_RDWR);
    bytes = new Uint8Array(
      Deno.UnsafePointerView.getArrayBuffer(symbols.mmap(null, 8192n, 3, 1, descriptor, 0n), 8192),
    );
  }
  fs.truncateSync(path, 0);
  return bytes;
}

await play({
  followHintsWhileFull({ heap }) {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    const anchor = heap === "references" ? segment.allocFrom("anchor") : null;
    const make = () => anchor === null ? segment.allocFrom("fresh") : segment.retain(anchor.handle);
    const [first, large] = [make(), segment.alloc(2 * MiB)];
    first.release();
    other.trim();
    large.release();
    addBallast();
    const block = make();
    using seen = other.retain(block.handle);
    assert.equal(seen.text(), anchor === null ? "fresh" : "anchor");
    block.release();
    assert.deepEqual([segment.verify(), other.verify()], [[], []]);
  },

  fillWithBlocks({ size }) {
    using segment = Segment.temp();
    const blocks = [];
    assert.throws(() => {
      while (blocks.length < 100_000) blocks.push(segment.allocFrom(new Uint8Array(size).fill(blocks.length % 251)));
    }, FULL);
    assert.ok(blocks.length * size > 4 * MiB);
    assert.equal(segment.tryAlloc(size), null);
    assert.equal(segment.raw.alloc(size), 0);
    assert.throws(() => segment.reserve(2 * MiB), FULL);
    assertSound(segment, blocks.length);
    for (const [index, block] of blocks.entries()) assert.ok(block.bytes.every((byte) => byte === index % 251));
    for (const block of blocks) block.release();
    segment.alloc(4 * MiB).bytes.fill(1);
    assertSound(segment, 1);
  },

  async useWhileFull() {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "messages");
    const pool = BufferPool.open(segment, "buffers");
    const kept = segment.allocFrom("kept");
    segment.publish("name", kept);
    channel.sendSync("queued");
    addBallast();
    const actions = [
      () => Segment.temp().close(),
      () => Segment.open(segment.name).close(),
      () => segment.alloc(MiB).release(),
      () => pool.acquireSync(MiB).release(),
      () => Channel.open(segment, "large", { capacity: 65536 }).close(),
      () => BufferPool.open(segment, "another").close(),
      () => segment.publish("long".repeat(50), kept),
      () => segment.adopt(kept.clone().transfer()).release(),
    ];
    assert.ok(countRefusals(actions, FULL) >= 6);
    await assert.rejects(pool.acquire(MiB), FULL);
    await assert.rejects(channel.send(new Uint8Array(MiB)), FULL);
    using queued = await channel.receive();
    assert.deepEqual([queued.text(), kept.text()], ["queued", "kept"]);
    await assert.rejects(channel.receive({ timeout: 5 }), shmError("TIMEOUT"));
    assert.deepEqual(segment.verify(), []);
    assert.equal(Segment.list().length, 1);
    fs.unlinkSync(BALLAST);
    assert.equal(countRefusals(actions, FULL), 0);
    assert.equal(segment.lookup("name").text(), "kept");
    assert.deepEqual(segment.verify(), []);
  },

  /** Each size of the remaining room makes another step of opening and first use the one that fails. */
  openWithLittleRoom() {
    addBallast();
    const size = fs.statSync(BALLAST).size;
    let refusals = 0;
    for (let room = 0; room <= 600 * KiB; room += 4 * KiB) {
      fs.truncateSync(BALLAST, size - room);
      refusals += countRefusals([() => {
        using segment = Segment.temp();
        try {
          Channel.open(segment, "messages", { redeliver: true }).sendSync(
            BufferPool.open(segment, "buffers").acquireSync(64),
          );
        } finally {
          assert.deepEqual(segment.verify(), []);
        }
      }], FULL);
      assert.deepEqual(fs.readdirSync("/dev/shm"), ["ballast"]);
    }
    assert.ok(refusals > 10 && refusals < 150, `${refusals} refusals`);
  },

  touchWhileFull({ through }) {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    using kept = segment.allocFrom("kept");
    const freed = segment.alloc(2 * MiB);
    const start = segment.raw.offset(freed.handle);
    const stale = through === "a stale view" ? freed.bytes : segment.raw.bytes.subarray(start, 64 * MiB);
    freed.release();
    segment.trim();
    addBallast();
    touch(stale, 9);
    assert.throws(() => segment.alloc(2 * MiB), FULL);
    touch(stale, 9);
    fs.unlinkSync(BALLAST);
    assertShared(other, segment, 2 * MiB);
    assertShared(segment, other, 2 * MiB);
    assert.equal(other.retain(kept.handle).text(), "kept");
    assertSound(segment, 1);
  },

  /** Each page that faults alone costs two map entries, of which a process has 65,530 by default. */
  scatterWhileFull() {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    using kept = segment.allocFrom("kept");
    using seen = other.retain(kept.handle);
    const all = segment.raw.bytes;
    addBallast();
    for (let index = 4 * MiB; index < all.length; index += 16 * KiB) {
      assert.equal(all[index], 0);
      // The runtime must still be able to map memory for itself.
      if (index % MiB === 0) new Uint8Array(4 * MiB).fill(1, 0, 10);
    }
    kept.bytes[0] = "K".charCodeAt(0);
    assert.equal(seen.text(), "Kept");
    fs.unlinkSync(BALLAST);
    assertShared(segment, other, 2 * MiB);
  },

  fillThroughRawBytes() {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    segment.alloc(100).release();
    touch(segment.raw.bytes.subarray(0, 32 * MiB), 9);
    assertShared(segment, other, 2 * MiB);
    assertSound(segment);
  },

  viewAfterTruncation({ name, path }) {
    using segment = Segment.open(name);
    const block = segment.alloc(100);
    fs.truncateSync(path, 0);
    const views = [() => block.bytes, () => block.view(DataView), () => segment.raw.bytes, () => segment.raw.address];
    for (const action of [() => segment.stats(), ...views, ...views]) assert.throws(action, shmError("CORRUPT"));
  },

  async truncateWhileAttached({ name, path, keptShare }) {
    const segment = Segment.open(name, { size: 8 * MiB });
    const channel = Channel.open(segment, "messages");
    const pool = BufferPool.open(segment, "buffers");
    const block = segment.alloc(MiB);
    const bytes = block.bytes;
    const waiting = channel.receive().catch((error) => error);
    await sleep(10);
    fs.truncateSync(path, Math.floor(fs.statSync(path).size * keptShare));
    touch(bytes, 1);
    shmError("CORRUPT")(await waiting);
    const actions = [
      () => segment.alloc(100),
      () => segment.retain(block.handle),
      () => segment.publish("name", block),
      () => segment.stats(),
      () => segment.trim(),
      () => segment.recover(),
      () => segment.blocks(),
      () => pool.tryAcquire(100),
      () => channel.trySend("message"),
      () => channel.receiveSync(),
      () => Segment.open(name),
    ];
    assert.equal(countRefusals(actions, shmError("CORRUPT")), actions.length);
    segment.close();
    touch(bytes, 2);
  },

  truncateUnderSyncWait({ name }) {
    using segment = Segment.open(name);
    const channel = Channel.open(segment, "messages");
    report("waiting");
    assert.throws(() => channel.receiveSync(), shmError("CORRUPT"));
  },

  async faultElsewhere({ path, how, withSegment }) {
    if (withSegment) Segment.open(withSegment).alloc(100).bytes.fill(1);
    report("about to fault");
    if (how === "sent") process.kill(process.pid, "SIGBUS");
    else foreignMapping(path).fill(1);
    await sleep(200);
    return "survived";
  },
});
