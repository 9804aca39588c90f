import { existsSync, statSync } from "node:fs";
import { Segment } from "../mod.ts";
import {
  assert,
  assertSound,
  describe,
  freshName,
  GiB,
  it,
  KiB,
  leavesOut,
  MiB,
  shmError,
  until,
} from "./support/harness.ts";
import { FAST_LOCKS, MODES, needs, notOnWindows, TMPFS } from "./support/needs.ts";
import { descriptorCount, IS_WINDOWS } from "./support/system.ts";

describe("Segment.open()", () => {
  it("creates once, then joins with the stored options", () => {
    using fresh = freshName();
    using first = Segment.open(fresh.name, { size: 5_000_000 });
    using second = Segment.open(fresh.name);
    assert.deepEqual([first.created, second.created], [true, false]);
    assert.deepEqual([second.name, second.size, second.stats().attachments], [fresh.name, 5_000_000, 2]);
  });

  leavesOut(MODES, "the mode of a segment's file");

  it("defaults to 1 GiB and mode 0o600", () => {
    using fresh = freshName();
    using segment = Segment.open(fresh.name);
    assert.equal(segment.size, GiB);
    if (MODES.isMet) assert.equal(statSync(fresh.path).mode & 0o777, 0o600);
  });

  it("obeys create and createNew", () => {
    using fresh = freshName();
    assert.throws(() => Segment.open(fresh.name, { create: false }), shmError("NOT_FOUND"));
    using _segment = Segment.open(fresh.name, { createNew: true });
    assert.throws(() => Segment.open(fresh.name, { createNew: true }), shmError("ALREADY_EXISTS"));
  });

  it("refuses options that contradict the stored ones, naming both", () => {
    using segment = Segment.temp({ size: 8 * MiB });
    const reopen = (options) => () => Segment.open(segment.name, options);
    assert.throws(reopen({ size: MiB }), shmError("INCOMPATIBLE", /size is 1048576 here but 8388608/));
    assert.throws(reopen({ keep: true }), shmError("INCOMPATIBLE", /keep is true here but false/));
    assert.throws(reopen({ mode: 0o660 }), shmError("INCOMPATIBLE", /mode is 0o660 here but 0o600/));
    assert.equal(segment.stats().attachments, 1);
  });

  it("takes any name of 1 to 200 bytes, and none leaves the namespace", () => {
    const id = crypto.randomUUID();
    const names = [
      `../../tmp/${id}`,
      `a/b\0${id}`,
      `a/b\0${id}!`,
      `\ufeff${id}`,
      id + "é".repeat(82),
      id.padEnd(200, "."),
    ];
    using stack = new DisposableStack();
    for (const name of names) assert.equal(stack.use(Segment.open(name)).created, true);
    assert.ok(!existsSync(`/tmp/${id}`));
    assert.deepEqual(Segment.list().map((info) => info.name).filter((name) => name.includes(id)), names.toSorted());
  });

  it("rejects misuse before it makes anything", () => {
    for (const name of ["", "x".repeat(201), "é".repeat(101)]) assert.throws(() => Segment.open(name), RangeError);
    for (const name of [undefined, 5, "\ud800"]) assert.throws(() => Segment.open(name), TypeError);
    using fresh = freshName();
    for (const size of [0, -1, 1.5, NaN, 64 * GiB + 1]) {
      assert.throws(() => Segment.open(fresh.name, { size }), RangeError);
    }
    assert.throws(() => Segment.open(fresh.name, { mode: 0o4755 }), RangeError);
    for (const options of [null, 5, { size: "1" }, { keep: 1 }, { create: false, createNew: true }]) {
      assert.throws(() => Segment.open(fresh.name, options), TypeError);
    }
    assert.ok(!existsSync(fresh.path));
  });

  it("keeps a name's control characters out of error messages", () => {
    const open = () => Segment.open("\x1b[2J\x9b\u202e", { create: false });
    assert.throws(open, shmError("NOT_FOUND", /"\\u001b\[2J\\u009b\\u202e"/));
  });

  it(needs(FAST_LOCKS, "takes 511 attachments, refuses the next and takes one again after a close"), () => {
    using stack = new DisposableStack();
    const first = stack.use(Segment.temp({ size: MiB }));
    const block = first.allocFrom("shared by all");
    const others = Array.from({ length: 510 }, () => stack.use(Segment.open(first.name)));
    const references = others.map((other) => other.retain(block.handle));
    assert.throws(() => Segment.open(first.name), shmError("EXHAUSTED", /511/));
    block.release();
    for (const other of others.slice(1)) other.close();
    assert.equal(references[0].text(), "shared by all");
    stack.use(Segment.open(first.name));
    references[0].release();
    assertSound(first);
  });
});

describe("Segment.close()", () => {
  it("removes the segment with its last attachment", () => {
    using fresh = freshName();
    const [first, second] = [Segment.open(fresh.name), Segment.open(fresh.name)];
    first.publish("note", first.allocFrom("x"));
    first.close();
    assert.ok(existsSync(fresh.path));
    second.close();
    assert.ok(!existsSync(fresh.path));
    using again = Segment.open(fresh.name);
    assert.deepEqual([again.created, again.lookup("note")], [true, null]);
  });

  leavesOut(TMPFS, "that list() gives the size of the file's blocks");

  it("leaves a kept segment, with its names, until it is unlinked", () => {
    using fresh = freshName();
    const first = Segment.open(fresh.name, { keep: true, size: 8 * MiB });
    first.publish("note", first.allocFrom("kept"));
    first.close();
    const { committed, ...info } = Segment.list().find(({ name }) => name === fresh.name);
    assert.deepEqual(info, {
      name: fresh.name,
      size: 8 * MiB,
      attachments: 0,
      keep: true,
      mode: 0o600,
      owner: IS_WINDOWS ? info.owner : process.geteuid(),
    });
    if (TMPFS.isMet) assert.equal(committed, statSync(fresh.path).blocks * 512);
    using second = Segment.open(fresh.name);
    assert.equal(second.lookup("note").text(), "kept");
    assert.deepEqual([Segment.unlink(fresh.name), Segment.unlink(fresh.name)], [true, false]);
  });

  it("does not remove a successor that has taken its name", () => {
    using fresh = freshName();
    const old = Segment.open(fresh.name);
    Segment.unlink(fresh.name);
    using successor = Segment.open(fresh.name);
    assert.equal(old.allocFrom("still works").text(), "still works");
    old.close();
    assert.ok(successor.created && existsSync(fresh.path));
  });

  it("releases all that the attachment holds, and nothing else", () => {
    using stays = Segment.temp();
    const leaves = Segment.open(stays.name);
    const theirs = stays.alloc(10);
    leaves.retain(theirs.handle);
    const shared = stays.retain(leaves.allocFrom("shared").handle);
    leaves.alloc(3 * MiB).clone();
    leaves.raw.alloc(50);
    leaves.close();
    assertSound(stays, 2);
    assert.equal(shared.text(), "shared");
  });

  it("makes every later use throw CLOSED, also after another segment is opened", () => {
    const segment = Segment.temp();
    const block = segment.alloc(8);
    segment.close();
    using successor = Segment.temp();
    segment.close();
    block.release();
    const { raw } = segment;
    const uses = [
      ...["alloc", "tryAlloc", "retain", "tryRetain", "adopt", "reserve"].map((method) => () => segment[method](1)),
      ...["allocFrom", "lookup", "unpublish"].map((method) => () => segment[method]("a")),
      ...["blocks", "trim", "stats", "recover", "verify"].map((method) => () => segment[method]()),
      ...["alloc", "free", "offset"].map((method) => () => raw[method](1)),
      () => segment.publish("a", block),
      () => raw.bytes,
      () => raw.address,
      () => block.bytes,
    ];
    for (const use of uses) assert.throws(use, shmError("CLOSED"));
    assertSound(successor);
  });

  it(needs(notOnWindows("/dev/fd"), "leaves no descriptor open"), () => {
    Segment.temp().close();
    const before = descriptorCount();
    for (let round = 0; round < 50; round++) Segment.temp().close();
    assert.ok(descriptorCount() <= before);
  });
});

describe("references between attachments", () => {
  function pair() {
    const first = Segment.temp();
    const second = Segment.open(first.name);
    return { first, second, [Symbol.dispose]: () => [first, second].forEach((segment) => segment.close()) };
  }

  it("retain() keeps a block until the last reference anywhere goes", () => {
    using both = pair();
    const block = both.first.allocFrom("abc");
    const [one, two] = [both.second.retain(block.handle), both.second.retain(JSON.parse(JSON.stringify(block.handle)))];
    block.release();
    one.release();
    assert.deepEqual([two.text(), two.handle], ["abc", block.handle]);
    two.release();
    assert.equal(both.first.tryRetain(block.handle), null);
    assert.throws(() => both.first.retain(block.handle), shmError("STALE_HANDLE"));
    assertSound(both.first);
  });

  it("retain() refuses a block's 65,536th extra reference and loses nothing", () => {
    using segment = Segment.temp();
    const block = segment.alloc(1);
    const references = Array.from({ length: 65535 }, () => segment.retain(block.handle));
    assert.throws(() => segment.retain(block.handle), shmError("EXHAUSTED", /65535/));
    for (const reference of [block, ...references]) reference.release();
    assertSound(segment);
  });

  it("adopt() takes each transfer exactly once", () => {
    using both = pair();
    const block = both.first.allocFrom("parcel");
    assert.throws(() => both.second.adopt(block.handle), shmError("STALE_HANDLE"));
    assert.equal(block.slice(3).transfer(), block.handle);
    const whole = block.transfer();
    assert.throws(() => block.bytes, shmError("CLOSED"));
    both.first.close();
    const adopted = [both.second.adopt(block.handle), both.second.adopt(block.handle)];
    assert.deepEqual(adopted.map((each) => [each.text(), each.offset]), [["cel", 3], ["parcel", 0]]);
    for (const handle of [block.handle, whole]) {
      assert.throws(() => both.second.adopt(handle), shmError("STALE_HANDLE"));
    }
    for (const each of adopted) each.release();
    assertSound(both.second);
  });

  it("transfer() gives the block up when its ttl runs out, and not before", async () => {
    using segment = Segment.temp();
    const [brief, lasting] = [20, 3_600_000].map((ttl) => segment.alloc(8).transfer({ ttl }));
    await until(() => segment.stats().blocks === 1, "the ttl runs out");
    assert.throws(() => segment.adopt(brief), shmError("STALE_HANDLE"));
    segment.adopt(lasting).release();
    assert.throws(() => segment.adopt(segment.alloc(8).transfer({ ttl: 0 })), shmError("STALE_HANDLE"));
    assertSound(segment);
  });

  it("transfers that nobody adopts go as they expire, long before the segment is full", () => {
    using segment = Segment.temp();
    for (let count = 0; count < 50_000; count++) segment.alloc(1000).transfer({ ttl: 0 });
    assert.ok(segment.stats().committed < 8 * MiB);
  });

  it("retain() sees an expiry at once, whatever else is parked", () => {
    using segment = Segment.temp();
    const lasting = Array.from({ length: 100_000 }, () => segment.alloc(8).transfer({ ttl: 3_600_000 }));
    for (let count = 0; count < 50_000; count++) {
      const block = segment.alloc(8);
      block.clone().transfer({ ttl: 0 });
      assert.equal(segment.tryRetain(block.transfer({ ttl: 0 })), null);
    }
    segment.retain(lasting[0]).release();
    assertSound(segment, lasting.length);
  });

  it("an expired transfer makes room before an allocation is refused", () => {
    using segment = Segment.temp({ size: 8 * MiB });
    segment.alloc(6 * MiB).transfer({ ttl: 0 });
    assert.equal(segment.alloc(6 * MiB).size, 6 * MiB);
  });

  it("publish() holds a reference, replaces in one step, or refuses if asked to", () => {
    using both = pair();
    for (const text of ["old", "the new"]) {
      using block = both.first.allocFrom(text);
      using tail = block.slice(block.size - 3);
      both.first.publish("note", tail);
    }
    using rival = both.second.allocFrom("rival");
    assert.throws(() => both.second.publish("note", rival, { replace: false }), shmError("ALREADY_EXISTS"));
    assertSound(both.first, 2);
    const found = both.second.lookup("note");
    assert.deepEqual([both.first.unpublish("note"), both.first.unpublish("note")], [true, false]);
    assert.deepEqual([found.text(), both.second.lookup("note")], ["new", null]);
    found.release();
    assertSound(both.first, 1);
  });

  it("publish() refuses another attachment's block, and anything that is no block", () => {
    using both = pair();
    for (const value of [both.second.alloc(1), {}, null, 5]) {
      assert.throws(() => both.first.publish("a", value), TypeError);
    }
  });

  it("publish() keeps 50,000 names apart and gives all their memory back", () => {
    using segment = Segment.temp();
    const names = Array.from({ length: 50_000 }, (_, index) => `name ${index}`);
    for (const name of names) {
      using block = segment.allocFrom(name);
      segment.publish(name, block);
    }
    for (const name of names) {
      using block = segment.lookup(name);
      assert.equal(block.text(), name);
      assert.ok(segment.unpublish(name));
    }
    assertSound(segment);
    segment.trim();
    assert.ok(segment.stats().committed < 512 * KiB);
  });

  it("blocks() lists each live block with its holders", () => {
    using both = pair();
    const block = both.first.alloc(70_000);
    block.state = 77;
    both.second.retain(block.handle);
    both.first.publish("näme", block);
    block.clone().transfer();
    both.first.alloc(5).release();
    const [{ holders, ...info }, ...rest] = both.second.blocks();
    assert.deepEqual([info, rest], [{ handle: block.handle, size: 70_000, state: 77 }, []]);
    const sorted = (list) => list.map((holder) => JSON.stringify(holder)).sort();
    const attachments = [1, 2].map((attachment) => ({ type: "attachment", attachment, pid: process.pid }));
    assert.deepEqual(sorted(holders), sorted([...attachments, { type: "name", name: "näme" }, { type: "transfer" }]));
  });
});
