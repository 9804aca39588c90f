// The processes of hosts_test.ts. Each runs on a mount of its own.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { Channel, Segment, SharedMap, Store, t, WorkerPool } from "../../mod.ts";
import { play, report } from "../support/peer.ts";
import { commandFor, OTHER_RUNTIME, Peer, THIS_RUNTIME } from "../support/processes.ts";
import { importReleased, RELEASED } from "../support/released.ts";

const MiB = 2 ** 20;

function refusal(action) {
  try {
    action();
  } catch ({ code, message }) {
    return { code, message };
  }
}

/** Allocates blocks of 1 MiB until one is refused, and releases them. */
function fill(segment) {
  using stack = new DisposableStack();
  for (let count = 0; count < 64; count++) {
    const refused = refusal(() => stack.use(segment.alloc(MiB)).bytes.fill(7));
    if (refused) return { count, ...refused };
  }
}

/** The first release would not keep the tally of a file made here, so it must neither join nor prune one. */
async function assertReleaseIsKeptOut() {
  const released = await importReleased();
  const { prune } = await import(`${RELEASED}/lib/cli/commands.ts`);
  using segment = Segment.open("tallied");
  using block = segment.allocFrom("intact");
  assert.equal(refusal(() => released.Segment.open("tallied")).code, "INCOMPATIBLE");
  Segment.open("kept", { keep: true }).close();
  prune(false);
  assert.deepEqual(Segment.list().map(({ name }) => name).sort(), ["kept", "tallied"]);
  assert.deepEqual([block.text(), segment.verify()], ["intact", []]);
  Segment.unlink("kept");
}

await play({
  open({ options }) {
    return refusal(() => Segment.open("host", options).close());
  },

  small() {
    using segment = Segment.temp({ size: MiB });
    for (const size of [1000, 10, 100_000]) segment.alloc(size).bytes.fill(1);
    return segment.stats().committed;
  },

  limited() {
    using store = Store.open("/dev/shm/store", t.map(t.text, t.text));
    const grow = () => store.transaction((notes) => notes.set("large", "x".repeat(16 * MiB)));
    return [refusal(() => Segment.temp()), refusal(grow)];
  },

  /** How much private writable memory a store adds, which is what strict overcommit charges at once. */
  charged() {
    const charge = () => 1024 * Number(/VmData:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1]);
    const before = charge();
    using store = Store.open("/dev/shm/store", t.map(t.text, t.text));
    store.transaction((notes) => notes.set("large", "x".repeat(MiB)));
    store.compact();
    store.transaction((notes) => notes.set("small", "y"));
    assert.deepEqual(store.read((notes) => [notes.get("large").length, notes.get("small")]), [MiB, "y"]);
    return charge() - before;
  },

  leave() {
    using segment = Segment.open("host", { keep: true });
    return segment.created;
  },

  /** Counts the visits to a kept segment in each directory. */
  visit: ({ directories }) =>
    directories.map((directory) => {
      using segment = Segment.open("host", { keep: true, directory });
      return SharedMap.open(segment, "map").update("visits", (visits = 0) => visits + 1);
    }),

  /** Runs steps of the scenario beside the other runtime, and reports each. */
  async scenario({ steps }) {
    const { commandOf, starter, STEPS } = await import("../runtimes/scenario.ts");
    for (const step of steps) {
      await STEPS[step](starter(commandOf(OTHER_RUNTIME)));
      report(step);
    }
  },

  variable() {
    Segment.open("host", { keep: true }).close();
    return [undefined, { directory: "/dev/shm/" }].map((options) => Segment.list(options).map(({ name }) => name));
  },

  async option({ directory }) {
    using usual = Segment.open("host");
    using segment = Segment.open("host", { directory, createNew: true });
    await using pool = await WorkerPool.start(new URL("hosts_worker.ts", import.meta.url), { segment, size: 1 });
    using block = segment.allocFrom("elsewhere");
    assert.equal(await pool.call("read", block), "elsewhere");
    assert.equal(usual.stats().attachments, 1);

    const [program, ...rest] = commandFor(THIS_RUNTIME, new URL("../../bin/shmpool.js", import.meta.url), [
      "--allow-all",
    ]);
    const { stdout } = spawnSync(program, [...rest, "ls", "--json", "--directory", directory], { encoding: "utf8" });
    assert.deepEqual(JSON.parse(stdout).map(({ attachments }) => attachments), [2]);

    for (const bad of ["", "relative", "/a\0b", "/".padEnd(256, "a")]) {
      assert.throws(() => Segment.open("host", { directory: bad }), /RangeError: directory must be an absolute path/);
    }
    const files = readdirSync(directory);
    assert.equal(Segment.unlink("host", { directory }), true);
    assert.deepEqual([Segment.list({ directory }).length, Segment.list().length], [0, 1]);
    return files;
  },

  async hold() {
    const segment = Segment.open("host", { create: false });
    segment.alloc(MiB);
    Channel.open(segment, "news").sendSync(segment.allocFrom("held"));
    report("holding");
    await new Promise((resolve) => setTimeout(resolve, 60_000));
  },

  async sandboxed() {
    writeFileSync("/dev/shm/shmpool~abandoned", "");
    await assertReleaseIsKeptOut();
    {
      using segment = Segment.open("host", { size: 8 * MiB });
      const arrival = Channel.open(segment, "news").receive();
      await using peer = new Peer(OTHER_RUNTIME, new URL(import.meta.url), "hold", {}, { flags: ["--allow-all"] });
      await peer.next();
      using message = await arrival;
      assert.equal(message.text(), "held");
      assert.equal(segment.recover().attachments, 0);
      await peer.kill();
      assert.equal(segment.recover().attachments, 1);

      const { count, message: reason } = fill(segment);
      assert.ok(count >= 5 && count <= 8, `${count} blocks`);
      assert.match(reason, /ceiling/);
      assert.ok(segment.trim() >= 5 * MiB);
      assert.ok(segment.raw.bytes.subarray(2 * MiB, 5 * MiB).every((byte) => byte === 0));
      assert.equal(fill(segment).count, count);
      assert.deepEqual(segment.verify(), []);
      assert.deepEqual(Segment.list().map(({ name }) => name), ["host"]);
    }
    using large = Segment.temp();
    assert.match(fill(large).message, /bytes free/);
    assert.deepEqual(large.verify(), []);
    large.close();
    return readdirSync("/dev/shm");
  },
});
