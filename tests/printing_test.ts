import { spawnSync } from "node:child_process";
import { assert, describe, it } from "./support/harness.ts";
import { commandFor, THIS_RUNTIME } from "./support/processes.ts";
import { ownErrors } from "./support/system.ts";

describe("console.log", () => {
  it("shows each object briefly, open or closed, with names as text", () => {
    const [command, ...args] = commandFor(THIS_RUNTIME, new URL("support/printed.ts", import.meta.url));
    const { stdout, stderr } = spawnSync(command, args, { encoding: "utf8", env: { ...process.env, NO_COLOR: "1" } });
    const lines = stdout.replaceAll("'", '"').replace(/temp-[\w-]+/g, "N").replace(/handle: \d+/g, "handle: H").replace(
      /blocks: \d+, used: \d+, committed: \d+/,
      "blocks: B, used: U, committed: C",
    );
    assert.equal(ownErrors(stderr), "");
    assert.deepEqual(
      lines.toLowerCase().trim().split("\n"),
      [
        'Block { handle: H, size: 20, state: 1, bytes: "68 65 6c 6c 6f 20 73 68 …" }',
        'Segment { name: "N", size: 1048576, blocks: B, used: U, committed: C, attachments: 1 }',
        'BufferPool { name: "\\x1b[2J", inUse: 0, inUseBytes: 0, idle: 0, idleBytes: 0 }',
        'Channel { name: "c", capacity: 1024, length: 0 }',
        'SlotPool { name: "s", length: 0, capacity: 4 }',
        'MixedPool { name: "m", length: 0 }',
        'StableArray { name: "a", length: 0, capacity: 0 }',
        'SharedCache { name: "k", maxBytes: 1024, entries: 0, bytes: 0, hits: 0, misses: 0, evictions: 0 }',
        'Topic { name: "t", capacity: 1024, history: 0, overflow: "wait" }',
        "Subscription { missed: 0 }",
        'Guard { mode: "exclusive", recovered: false, size: 8 }',
        "Item { handle: H, value: { x: 1 } }",
        "StableElement { index: 0, value: 2 }",
        "BytesBuf { length: 1, capacity: 4096 }",
        "BytesPool { capacity: 0 }",
        "BytesView { length: 3 }",
        "ObjectPool { capacity: 2, idle: 2, inUse: 0, waiting: 0 }",
        "Block { handle: H, size: 20, released: true }",
        'Segment { name: "N", size: 1048576, closed: true }',
        'BufferPool { name: "\\x1b[2J", closed: true }',
      ].map((line) => line.toLowerCase()),
    );
  });
});
