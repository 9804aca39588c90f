import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { FORMAT_VERSION } from "../../lib/ffi/symbols.ts";
import { Segment } from "../../mod.ts";
import { assert, describe, freshName, it, MiB, shmError } from "../support/harness.ts";
import { needs, SPECIAL_FILES } from "../support/needs.ts";
import { PAGE, SegmentFile } from "./file_pages.ts";

/** Every format keeps its version here. */
const VERSION_OFFSET = 8;
const IDENTITY_SIZE = 256;

function keptSegment() {
  const fresh = freshName();
  using segment = Segment.open(fresh.name, { keep: true, size: MiB });
  segment.publish("note", segment.allocFrom("hello"));
  return fresh;
}

function contents(path) {
  using file = new SegmentFile(path);
  const { size, ino } = fs.statSync(path);
  return { size, ino, pages: file.pagesInUse() };
}

function overwrite(path, offset, bytes) {
  using file = new SegmentFile(path);
  file.write(offset, bytes);
}

function garbage(length) {
  return Uint8Array.from({ length }, (_, index) => index * 167 + 13);
}

function assertRefused({ name }, expected) {
  for (const options of [{}, { create: false }, { keep: true }]) {
    assert.throws(() => Segment.open(name, options), expected);
  }
}

describe("Segment.open() refuses, and leaves as it is,", () => {
  const damages = {
    "an empty file": (path) => fs.truncateSync(path, 0),
    "a file cut inside its header": (path) => fs.truncateSync(path, 100),
    "a file cut after its header": (path) => fs.truncateSync(path, 4 * PAGE),
    "a file that lacks its last byte": (path) => fs.truncateSync(path, fs.statSync(path).size - 1),
    "a file that has grown": (path) => fs.appendFileSync(path, "more"),
    "a foreign file": (path) => fs.writeFileSync(path, "SQLite format 3\0".repeat(1000)),
    "a header of zeros": (path) => overwrite(path, 0, new Uint8Array(PAGE)),
    "a header that is scribbled after its identity": (path) => overwrite(path, IDENTITY_SIZE, garbage(3 * PAGE)),
    "scribbled bookkeeping under a sound header": (path) => {
      for (const offset of contents(path).pages.keys()) if (offset >= MiB) overwrite(path, offset, garbage(PAGE));
    },
  };
  for (const [what, damage] of Object.entries(damages)) {
    it(`${what}, with CORRUPT`, () => {
      using kept = keptSegment();
      damage(kept.path);
      const before = contents(kept.path);
      assertRefused(kept, shmError("CORRUPT", /Segment\.unlink/));
      Segment.list();
      assert.deepEqual(contents(kept.path), before);
      assert.ok(Segment.unlink(kept.name));
      Segment.open(kept.name, { createNew: true }).close();
    });
  }

  it("a change to any byte of the identity", () => {
    using kept = keptSegment();
    using file = new SegmentFile(kept.path);
    for (const [offset, byte] of file.read(0, IDENTITY_SIZE).entries()) {
      file.write(offset, Uint8Array.of(byte ^ 16));
      const isVersion = offset >= VERSION_OFFSET && offset < VERSION_OFFSET + 4;
      assert.throws(() => Segment.open(kept.name), shmError(isVersion ? "INCOMPATIBLE" : "CORRUPT"));
      file.write(offset, Uint8Array.of(byte));
    }
    using segment = Segment.open(kept.name);
    assert.equal(segment.lookup("note").text(), "hello");
  });

  for (const size of [undefined, PAGE]) {
    it(`a newer format${size ? " of another size" : ""}, with INCOMPATIBLE and both versions`, () => {
      using kept = keptSegment();
      overwrite(kept.path, VERSION_OFFSET, Uint8Array.of(FORMAT_VERSION + 1));
      if (size) fs.truncateSync(kept.path, size);
      const before = contents(kept.path);
      assertRefused(
        kept,
        shmError("INCOMPATIBLE", new RegExp(`version ${FORMAT_VERSION + 1} .* version ${FORMAT_VERSION}`)),
      );
      assert.deepEqual(contents(kept.path), before);
    });
  }

  it(needs(SPECIAL_FILES, "a FIFO, which also hangs neither list() nor unlink()"), () => {
    using fresh = freshName();
    execFileSync("mkfifo", [fresh.path]);
    assertRefused(fresh, shmError("CORRUPT"));
    assert.ok(!Segment.list().some(({ name }) => name === fresh.name));
    assert.ok(fs.statSync(fresh.path).isFIFO());
    assert.ok(Segment.unlink(fresh.name));
  });

  it("a directory", () => {
    using fresh = freshName();
    fs.mkdirSync(fresh.path);
    try {
      assertRefused(fresh, shmError("CORRUPT"));
      assert.ok(!Segment.list().some(({ name }) => name === fresh.name));
    } finally {
      fs.rmdirSync(fresh.path);
    }
  });

  it(needs(SPECIAL_FILES, "a symbolic link to a sound segment, which unlink() does not follow either"), () => {
    using target = keptSegment();
    using link = freshName();
    fs.symlinkSync(target.path, link.path);
    const before = contents(target.path);
    assertRefused(link, shmError("PERMISSION_DENIED", /symbolic link/));
    assert.ok(Segment.unlink(link.name));
    assert.deepEqual(contents(target.path), before);
  });

  it(needs(SPECIAL_FILES, "a dangling symbolic link, and makes nothing where it points"), () => {
    using target = freshName();
    using link = freshName();
    fs.symlinkSync(target.path, link.path);
    assertRefused(link, shmError("PERMISSION_DENIED", /symbolic link/));
    assert.throws(() => Segment.open(link.name, { createNew: true }), shmError("PERMISSION_DENIED"));
    assert.ok(!fs.existsSync(target.path));
  });
});
