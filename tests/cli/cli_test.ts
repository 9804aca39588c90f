import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, statSync, writeFileSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { relative } from "node:path";
import { text } from "node:stream/consumers";
import { BufferPool, Channel, Segment, SharedCache, SlotPool, StableArray, Store, t, Topic } from "../../mod.ts";
import { inspectScreen, listScreen, topScreen, withRates } from "../../lib/cli/screens.ts";
import { survey } from "../../lib/cli/survey.ts";
import { widthOf } from "../../lib/cli/text.ts";
import { FIXTURES } from "../store/fixture.ts";
import { freshFolder } from "../store/support.ts";
import { assert, describe, freshName, it, MiB } from "../support/harness.ts";
import { needs, onLinux, SHELL } from "../support/needs.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { IS_WINDOWS, ownErrors } from "../support/system.ts";
import { SegmentFile } from "../survival/file_pages.ts";
import { anotherUser, itWith, smallShm, starter } from "../survival/support.ts";
import { COMMAND, json, shmpool } from "./run.ts";

const start = starter(new URL("peers.ts", import.meta.url));
const HOSTILE = "页\x1b[2J\x07\u009b\u202e\n";

function furnish(segment) {
  BufferPool.open(segment, "buffers", { maxBuffers: 8 }).acquireSync(1024);
  const channel = Channel.open(segment, HOSTILE, { capacity: 4 });
  for (const text of ["a", "bb", "ccc"]) channel.sendSync(text);
  channel.receiveSync().release();
  const cache = SharedCache.open(segment, "cache", { maxBytes: 4096 });
  cache.set("k", "value"), cache.get("k"), cache.get("other");
  Topic.open(segment, "topic").subscribe();
  SlotPool.open(segment, "slots", t.u32).store(1);
  StableArray.open(segment, "array", t.f64).push(1);
  using block = segment.alloc(300_000);
  segment.publish(HOSTILE, block);
  return channel;
}

async function killedHolder(name) {
  await using peer = start(THIS_RUNTIME, "hold", { name });
  return await peer.next();
}

describe("shmpool", () => {
  it("inspect reports who holds what, the dead included, and changes nothing", async () => {
    using fresh = freshName();
    using segment = Segment.open(fresh.name, { size: 4 * MiB });
    furnish(segment);
    const pid = await killedHolder(fresh.name);
    const stats = segment.stats();
    // Through the first pages of the system heap. The rest of the file is mostly holes.
    using file = new SegmentFile(fresh.path);
    const head = () => Buffer.from(file.read(0, 16 * MiB));
    // On Windows the file is on a disk, which takes space for it whenever it likes.
    const space = () => IS_WINDOWS ? segment.stats().committed : statSync(fresh.path).blocks;
    const before = [space(), head()];
    const report = json("inspect", fresh.name);
    assert.equal(shmpool("verify", fresh.name).status, 0);
    assert.deepEqual(json("inspect", fresh.path), report);
    assert.deepEqual(json("inspect", relative(".", fresh.path)), report);
    assert.equal(space(), before[0]);
    assert.ok(head().equals(before[1]));

    assert.deepEqual([report.blocks, report.used, report.committed], [stats.blocks, stats.used, stats.committed]);
    assert.equal(report.map.reduce((sum, { used }) => sum + used, 0), stats.used);
    assert.deepEqual(report.attachments, [
      { number: 1, pid: process.pid, alive: true, references: 1, bytes: 1024, locks: 0 },
      { number: 2, pid, alive: false, references: 1, bytes: 100_000, locks: 1 },
    ]);
    const kept = Object.fromEntries(report.keepers.map(({ kind, bytes }) => [kind, bytes]));
    assert.deepEqual(kept, { names: 300_000, channels: 5, pools: 4, arrays: 4608, caches: 5 });
    const { cache, channel, pool, topic, slot_pool, array } = Object.fromEntries(
      report.structures.map((one) => [one.kind, one]),
    );
    assert.deepEqual([channel.name, channel.length, channel.sent, channel.openBy], [HOSTILE, 2, 3, [1]]);
    assert.deepEqual([cache.length, cache.hits, cache.misses, pool.length, pool.capacity], [1, 1, 1, 1, 8]);
    assert.deepEqual([topic.subscribers, slot_pool.length, array.length, report.largest[0].size], [1, 1, 1, 300_000]);
  });

  itWith(anotherUser(), "inspect, top and verify need only read permission", async ({ prefix }) => {
    using segment = Segment.temp({ mode: 0o644 });
    furnish(segment);
    await killedHolder(segment.name);
    const run = (...args) => spawnSync(prefix[0], [...prefix.slice(1), ...COMMAND, ...args, segment.name, "--json"]);
    assert.deepEqual(JSON.parse(run("inspect").stdout), json("inspect", segment.name));
    assert.deepEqual([run("verify").status, run("top", "--count=1").status], [0, 0]);
    assert.equal(JSON.parse(run("recover").stderr).error.code, "PERMISSION_DENIED");
  });

  it("escapes control characters in all that it prints", () => {
    using fresh = freshName(HOSTILE);
    using segment = Segment.open(fresh.name);
    furnish(segment);
    const commands = [["ls"], ["inspect", fresh.name], ["top", fresh.name, "--count=1"], ["verify", fresh.name], [
      "rm",
      fresh.name,
    ]];
    for (
      const args of [...commands, ["inspect", fresh.name, "--json"], ["inspect", HOSTILE], [HOSTILE], [
        "ls",
        `--${HOSTILE}`,
      ]]
    ) {
      const { stdout, stderr } = shmpool(...args);
      assert.match(stdout + stderr, /页\\u001b/, args[0]);
      assert.doesNotMatch((stdout + stderr).replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
    }
  });

  it("fits its screens to a terminal of any width", () => {
    using segment = Segment.temp();
    furnish(segment);
    Channel.open(segment, "宽".repeat(60));
    const report = survey(segment.name);
    for (const width of [20, 40, 79, 200]) {
      const screens = [
        inspectScreen(report, width),
        topScreen(withRates(report, report, 1), width),
        listScreen(Segment.list(), width),
      ];
      for (const line of screens.flat()) assert.ok(widthOf(line) <= width, `${width}: ${line}`);
    }
  });

  it("top gives rates, and does not keep the segment alive", async () => {
    using fresh = freshName();
    using segment = Segment.open(fresh.name);
    const channel = furnish(segment);
    const before = survey(fresh.name);
    channel.sendSync("d");
    const { rates } = withRates(survey(fresh.name), before, 0.5).structures.find(({ kind }) => kind === "channel");
    assert.deepEqual(rates, { in: 2, out: 0 });

    const child = spawn(COMMAND[0], [
      ...COMMAND.slice(1),
      "top",
      fresh.name,
      "--json",
      "--interval",
      "1",
      "--count",
      "20000",
    ]);
    const [first] = await once(child.stdout, "data");
    assert.match(`${first}`, /^\{"type":"segment"/);
    child.stdout.resume();
    segment.close();
    assert.throws(() => statSync(fresh.path), /ENOENT/);
    const [complaint, [status]] = await Promise.all([text(child.stderr), once(child, "exit")]);
    assert.deepEqual([JSON.parse(ownErrors(complaint)).error.code, status], ["NOT_FOUND", 1]);
  });

  it("recover takes back what the dead held, and leaves an abandoned segment in place", async () => {
    using fresh = freshName();
    await killedHolder(fresh.name);
    assert.deepEqual(json("recover", fresh.name), { name: fresh.name, attachments: 1, blocks: 1 });
    const { attachments, blocks } = survey(fresh.name);
    assert.deepEqual([attachments, blocks], [[], 0]);
  });

  it("rm refuses a segment in use unless forced, and goes on to the next", () => {
    using used = freshName(), kept = freshName(), damaged = freshName();
    using _segment = Segment.open(used.name);
    Segment.open(kept.name, { keep: true }).close();
    writeFileSync(damaged.path, "no segment");
    const { status, stdout, stderr } = shmpool("rm", used.name, "test-missing", kept.name, damaged.name);
    assert.deepEqual([status, stdout], [1, `Removed ${kept.name}\nRemoved ${damaged.name}\n`]);
    assert.match(stderr, /in use.*--force\n.*there is none/);
    assert.deepEqual(json("rm", "-f", used.name, "test-missing"), { removed: [used.name] });
  });

  itWith(smallShm(), "prune removes only abandoned segments, which ls and doctor point out", async (options) => {
    await using peer = start(THIS_RUNTIME, "tend", {}, options);
    const { warnings, ls, dry, real } = await peer.result();
    assert.ok(warnings.includes("room") && warnings.includes("abandoned") && !warnings.includes("access"));
    assert.match(ls, /^abandoned +abandoned .*\nkept +kept .*\nused +1 attached /m);
    assert.deepEqual(dry, [{ removed: ["abandoned"] }, ["abandoned", "kept", "used"]]);
    assert.deepEqual(real, [{ removed: ["abandoned"] }, ["kept", "used"]]);
  });

  it("verify finds damage in a segment or a store, and inspect describes a store", () => {
    using fresh = freshName();
    using segment = Segment.open(fresh.name, { size: MiB });
    segment.alloc(1);
    const overwrite = (path, offset) => {
      const file = openSync(path, "r+");
      writeSync(file, new Uint8Array(8).fill(0xff), 0, 8, offset);
      closeSync(file);
    };
    // The record of the first page follows the header's 2 MiB and the data.
    overwrite(fresh.path, 3 * MiB);
    const damaged = shmpool("verify", fresh.name);
    assert.equal(damaged.status, 1);
    assert.match(damaged.stdout, /^data page 0: /);

    const folder = mkdtempSync(`${tmpdir()}/shmpool-cli-`);
    try {
      const path = `${folder}/a.store`;
      Store.open(path, t.struct({ log: t.vec(t.u8) }), { version: 3 }).close();
      const bytes = readFileSync(path);
      const { version, layout } = json("inspect", path);
      assert.deepEqual([version, layout.map(({ type }) => type)], [3, ["struct", "vec", "u8"]]);
      assert.equal(shmpool("verify", path).status, 0);
      assert.ok(readFileSync(path).equals(bytes));
      overwrite(path, bytes.lastIndexOf("struct"));
      assert.equal(json("verify", path).problems.length, 1);
      assert.equal(shmpool("inspect", folder).status, 1);
    } finally {
      rmSync(folder, { recursive: true });
    }
  });

  it("takes the path of a damaged segment for a segment, not a store", () => {
    using damaged = freshName(".1");
    writeFileSync(damaged.path, "no segment");
    assert.deepEqual(json("verify", damaged.path), json("verify", damaged.name));
  });

  it("verify follows a store's root, whatever its layout, and finds what has leaked", () => {
    using folder = freshFolder();
    for (const path of Object.values(FIXTURES)) assert.deepEqual(json("verify", path).problems, []);
    const Ring = t.recursive((self) => t.struct({ next: t.optional(t.rc(self)) }));
    const store = folder.open(t.struct({ ring: t.optional(t.rc(Ring)) }));
    store.transaction((root) => {
      root.ring = { value: { next: null } };
      root.ring.value.next = root.ring;
    });
    assert.equal(shmpool("verify", store.path).status, 0);
    store.transaction((root) => root.ring = null);
    const { status, stdout } = shmpool("verify", store.path);
    assert.deepEqual([status, stdout.split("\n")[0]], [1, store.verify()[0]]);
    assert.match(stdout, /cannot be reached from the root/);
  });

  it("has help, and exits with 2 for wrong usage", () => {
    assert.match(shmpool("--help").stdout, /^Usage: shmpool COMMAND[^]*prune/);
    assert.match(shmpool("help", "top").stdout, /^Usage: shmpool top NAME[^]*--interval/);
    assert.match(shmpool("inspect", "--", "--json").stderr, /^shmpool: .*"--json"/);
    const wrong = [[], ["constructor"], ["inspect"], ["ls", "x"], ["ls", "-f"], ["top", "x", "--count", "0"], [
      "top",
      "x",
      "--count",
    ], ["rm", ""]];
    for (const args of wrong) {
      const { status, stdout, stderr } = shmpool(...args);
      assert.deepEqual([status, stdout], [2, ""], args.join(" "));
      assert.match(stderr, /^shmpool: .*--help\n$/);
    }
  });

  it(needs(SHELL, "ends quietly when its reader does"), () => {
    using segment = Segment.temp();
    const script = '"$@" | head -c 1; echo " ${PIPESTATUS[0]}"';
    const args = ["-c", script, "bash", ...COMMAND, "top", segment.name, "--interval", "1", "--count", "20000"];
    const { stdout, stderr } = spawnSync("bash", args, { encoding: "utf8" });
    assert.deepEqual([stdout, stderr], ["S 0\n", ""]);
  });

  const inShell = (script, ...args) =>
    spawnSync("bash", ["-c", script, "bash", ...COMMAND, ...args], { encoding: "utf8" });

  it(needs(SHELL, "keeps its exit code when nobody reads"), () => {
    using damaged = freshName();
    writeFileSync(damaged.path, "no segment");
    // Writing fails once the reader has gone. The bash of macOS is too old to wait for that process.
    const unread = 'exec 3> >(:); (trap "" PIPE; while echo >&3; do :; done) 2>/dev/null; "$@" >&3 2>&3';
    assert.deepEqual([inShell(unread, "verify", damaged.name).status, inShell(unread, "nothing").status], [1, 2]);
  });

  it(needs(onLinux("/dev/full"), "reports output that is lost"), () => {
    const { status, stderr } = inShell('"$@" >/dev/full', "ls", "--json");
    assert.deepEqual([status, JSON.parse(stderr).error.code], [1, "IO"]);
  });
});
