// The cache of views, seen through which ArrayBuffers come back for the same blocks.

import { Segment } from "../mod.ts";
import { assert, describe, it } from "./support/harness.ts";

function allocate(segment, count) {
  return Array.from({ length: count }, () => segment.raw.alloc(64));
}

/** Looks at each block through a new reference. */
function buffersOf(segment, handles) {
  return handles.map((handle) => {
    const block = segment.retain(handle);
    const { buffer } = block.bytes;
    block.release();
    return buffer;
  });
}

/** How many of the blocks have the same buffer in two passes. */
function keptOf(segment, handles) {
  const before = buffersOf(segment, handles);
  return buffersOf(segment, handles).filter((buffer, index) => buffer === before[index]).length;
}

describe("the cache of views", () => {
  it("grows for blocks that are used again, keeps them apart, and shrinks on trim()", () => {
    using segment = Segment.temp();
    const handles = allocate(segment, 20_000);
    for (let pass = 0; pass < 5; pass++) buffersOf(segment, handles);
    assert.ok(keptOf(segment, handles) > 19_000);

    const buffers = buffersOf(segment, handles);
    assert.ok(buffers.every((buffer) => buffer.byteLength === 64));
    buffers.forEach((buffer, index) => new Uint32Array(buffer).fill(index));
    structuredClone(buffers[7], { transfer: [buffers[7]] });
    assert.ok(buffersOf(segment, handles).every((buffer, index) => new Uint32Array(buffer)[15] === index));

    segment.trim();
    assert.ok(buffersOf(segment, handles).every((buffer, index) => buffer !== buffers[index]));
  });

  it("does not grow for blocks that are seen once", () => {
    using segment = Segment.temp();
    const handles = allocate(segment, 20_000);
    const first = buffersOf(segment, handles).reverse();
    const kept = buffersOf(segment, handles.reverse()).filter((buffer, index) => buffer === first[index]).length;
    assert.ok(kept > 4096 && kept <= 8192, `${kept}`);
  });

  it("keeps no more than 65,536", () => {
    using segment = Segment.temp();
    const handles = allocate(segment, 70_000);
    for (const count of [12_000, 24_000, 48_000, 70_000]) keptOf(segment, handles.slice(0, count));
    const kept = keptOf(segment, handles);
    assert.ok(kept > 32_768 && kept <= 65_536, `${kept}`);
  });
});
