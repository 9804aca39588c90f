import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { Segment, SharedCache } from "../../mod.ts";
import { get, keys } from "../../lib/cli/cache_commands.ts";
import { inspectScreen, stateLegend } from "../../lib/cli/screens.ts";
import { survey } from "../../lib/cli/survey.ts";
import { assert, describe, it, KiB, leavesOut, sleep } from "../support/harness.ts";
import { facility, needs, PROC } from "../support/needs.ts";
import { Peer, THIS_RUNTIME } from "../support/processes.ts";
import { releasedPeer } from "../support/released.ts";
import { itWith } from "../survival/support.ts";
import { COMMAND, json, shmpool } from "./run.ts";

const PEERS = new URL("peers.ts", import.meta.url);
const HOSTILE = "页\x1b[2J\x07\u009b\r\u202e";

function assertInert(text) {
  assert.match(text, /页\\u001b/);
  assert.doesNotMatch(text.replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
}

describe("shmpool", () => {
  it("--version gives the package's", () => {
    const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
    assert.deepEqual([shmpool("--version").stdout, json("-V").version], [`shmpool ${version}\n`, version]);
  });

  it("keys and get show a cache, and leave it as it was", async () => {
    using segment = Segment.temp();
    using cache = SharedCache.open(segment, "cache", { maxBytes: 4096 * KiB });
    const large = Uint8Array.from({ length: 200 * KiB }, (_, index) => index % 251);
    cache.set("gone", "x", { ttl: 1 });
    cache.set("b", 'one\n"two"\n', { ttl: 100_000 });
    cache.set("", "");
    cache.set(Uint8Array.of(0xff), large);
    cache.set("\ud800", "lone");
    cache.set("b\r", "");
    using _borrowed = cache.borrow("b");
    await sleep(2);
    const before = cache.stats();

    const listed = json("keys", segment.name, "cache");
    assert.deepEqual(listed.map(({ key, hex, size, ttl, heldBy }) => [key, hex, size, ttl && ttl > 10_000, heldBy]), [
      ["", "", 0, null, []],
      ["\ud800", "00d8", 4, null, []],
      ["b", "62", 10, true, [1]],
      ["b\r", "620d", 0, null, []],
      [null, "ff", large.length, null, []],
    ]);
    const table = shmpool("keys", segment.name, "cache").stdout;
    assert.match(table, /^b +10 B +1\.\d min +#1\n--hex 620d +0 B\n--hex ff +200 KiB\n/m);
    const run = (...args) => shmpool("get", segment.name, "cache", ...args);
    assert.deepEqual([run("b").stdout, run("--hex", "00d8").stdout], ['one\n"two"\n', "lone\n"]);
    assert.match(run("--hex", "ff").stdout, /^00000000 {2}00 01 02 /);
    assert.deepEqual(json("get", segment.name, "cache", ""), { size: 0, ttl: null, text: "", base64: "" });
    const raw = spawnSync(COMMAND[0], [...COMMAND.slice(1), "get", segment.name, "cache", "--hex", "FF", "--raw"]);
    assert.ok(raw.stdout.equals(large));

    const failures = [run("gone"), shmpool("keys", segment.name, "other"), run(), run("--hex", "f"), run("b", "c")];
    assert.deepEqual(failures.map(({ status }) => status), [1, 1, 2, 2, 2]);
    assert.match(failures[1].stderr, /cache "other".*there is none/);
    assert.deepEqual(cache.stats(), before);
  });

  it("keys and get see whole entries beside a writer", async () => {
    using segment = Segment.temp();
    await using writer = new Peer(THIS_RUNTIME, PEERS, "rewrite", { name: segment.name });
    await writer.next();
    for (let look = 0; look < 200; look++) {
      assert.deepEqual(keys(segment.name, "cache").data.map(({ key }) => key), ["a", "b"]);
      const { bytes } = get(segment.name, "cache", "a", { raw: true, hex: false, json: false });
      assert.ok(bytes.length === 1000 + bytes[0] && bytes.every((byte) => byte === bytes[0]));
    }
  });

  leavesOut(PROC, "the commands of holders");

  it("inspect names the holders of published and cached blocks, with their commands as text", async () => {
    using segment = Segment.temp();
    using cache = SharedCache.open(segment, "cache", { maxBytes: 4096 });
    using block = segment.alloc(500);
    segment.publish("table", block);
    cache.set(HOSTILE, HOSTILE);
    cache.set("unheld", "x");
    await using peer = new Peer(THIS_RUNTIME, PEERS, "borrow", { name: segment.name, key: HOSTILE });
    await peer.next();
    const { names, cached, largest, commands } = json("inspect", segment.name);
    assert.deepEqual([names[0].heldBy, largest[0].heldBy], [[1, 2], [1, 2]]);
    assert.deepEqual(cached.map(({ cache, key, heldBy }) => [cache, key, heldBy]), [["cache", HOSTILE, [2]]]);

    const { stdout } = shmpool("inspect", segment.name);
    assert.match(stdout, /^table .* #1 #2$[^]*STATE is fresh/m);
    assertInert(stdout);
    assertInert(shmpool("keys", segment.name, "cache").stdout);
    for (const flags of [[], ["--json"]]) assertInert(shmpool("get", segment.name, "cache", HOSTILE, ...flags).stdout);
    if (!PROC.isMet) return assert.deepEqual(commands, []);
    assert.deepEqual([commands[1].attachment, commands[1].command.at(-2)], [2, "borrow"]);
    assert.match(stdout, new RegExp(`^#2 pid ${peer.pid} .*peers.ts borrow .*\\\\u009b`, "m"));
    assert.match(inspectScreen(survey(segment.name), 80).join("\n"), /^HOLDER .* COMMAND$/m);

    await peer.kill();
    assert.deepEqual(survey(segment.name).commands.map(({ attachment }) => attachment), [1]);
  });

  it(needs(PROC, "inspect gives the command of the first release's process"), async () => {
    using segment = Segment.temp();
    await using peer = releasedPeer(THIS_RUNTIME, PEERS, "holdAsReleased", { name: segment.name });
    await peer.next();
    assert.equal(survey(segment.name).commands[1].command.at(-2), "holdAsReleased");
  });

  const contained = facility("root and unshare", [["unshare", "-pf", "--kill-child"]]);
  itWith(contained, "inspect gives no command for a pid of another namespace", async ({ prefix }) => {
    using segment = Segment.temp();

    await using peer = new Peer(THIS_RUNTIME, PEERS, "hold", { name: segment.name }, { prefix });
    await peer.next();
    const { attachments, commands } = survey(segment.name);
    assert.deepEqual([attachments[1].alive, commands.map(({ attachment }) => attachment)], [true, [1]]);
  });

  it("explains the states that it shows", () => {
    assert.match(stateLegend([{ attachments: 0, keep: false }], 200).join("\n"), /^abandoned: .*killed.*prune.*$/);
    assert.match(shmpool("ls", "--help").stdout, /attached[^]*kept[^]*abandoned/);
    assert.match(shmpool("inspect", "--help").stdout, /alive[^]*DEAD[^]*fresh/);
  });
});
