// One scenario for every runtime and host that cannot run the whole suite. Each step has this process, with the
// checkout's module, share something with a peer.

import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";
import * as shmpool from "../../mod.ts";
import { assert, assertSound, sleep } from "../support/harness.ts";
import { commandFor, Peer, THIS_RUNTIME } from "../support/processes.ts";
import { commit, count, openLedger, pattern, ROUNDS, VALUE } from "./scenario_work.ts";
import { assertEchoes } from "./support.ts";

const { BufferPool, Channel, Queue, Segment, Service, SharedCache, SharedMap } = shmpool;

const PEERS = fileURLToPath(new URL("scenario_peers.ts", import.meta.url));
const CHECKOUT = new URL("../../mod.ts", import.meta.url).href;
/** The package's bundle and its Linux libraries, which scripts/runtimes/test.mjs builds. */
export const PACKAGE = new URL("../../zig/zig-out/cross/node_modules/shmpool/dist/mod.js", import.meta.url).href;

const PATIENCE = { timeout: 60_000 };

/** Returns a function that starts a role. `command` is a runtime and its flags. */
export function starter(command, module = CHECKOUT) {
  return (role, input = {}) =>
    new Peer(null, null, null, null, { program: [...command, PEERS, role, JSON.stringify({ ...input, module })] });
}

export const commandOf = (runtime) => commandFor(runtime, "", ["--allow-all"]).slice(0, -1);

function storePath() {
  const folder = mkdtempSync(`${tmpdir()}/shmpool-scenario-`);
  return { path: `${folder}/ledger.store`, [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
}

async function sharesBuffers(start) {
  using segment = Segment.temp();
  const sizes = [1, 100, 4096, 70_000, 2 ** 18 + 1];
  for (const size of sizes) {
    using block = segment.allocFrom(pattern(size));
    segment.publish(`theirs ${size}`, block);
  }
  using pool = BufferPool.open(segment, "pool", { maxBuffers: 1 });
  const only = await pool.acquire(4096);
  await using peer = start("buffers", { name: segment.name, sizes });
  assert.equal(await peer.next(), "waiting");
  only.release();
  {
    using filled = await Channel.open(segment, "filled").receive(PATIENCE);
    assert.deepEqual(filled.bytes, pattern(4096));
    assert.deepEqual(await peer.result(), []);
  }
  for (const size of sizes) {
    using block = segment.lookup(`ours ${size}`);
    assert.deepEqual(block.bytes, pattern(size).reverse());
  }
  assert.deepEqual([pool.stats().inUse, pool.stats().hits], [0, 1]);
}

async function echoesSync(start) {
  using segment = Segment.temp();
  const [requests, answers] = ["requests", "answers"].map((name) => Channel.open(segment, name, { capacity: 4 }));
  await using peer = start("echoSync", { name: segment.name });
  assert.equal(await peer.next(), "ready");
  for (let round = 0; round < 20; round++) {
    await sleep(2);
    requests.sendSync(`round ${round}`, PATIENCE);
    using answer = answers.receiveSync(PATIENCE);
    assert.equal(answer.text(), `round ${round}`);
  }
  // The channels are short, so each side also waits for room.
  await Promise.all([
    (async () => {
      for (let index = 0; index < 2000; index++) await requests.send(`${index}`, PATIENCE);
      requests.end();
    })(),
    (async () => {
      for (let index = 0; index < 2000; index++) {
        using answer = await answers.receive(PATIENCE);
        assert.equal(answer.text(), `${index}`);
      }
    })(),
  ]);
  await peer.result();
  assertSound(segment);
}

async function counts(start) {
  using segment = Segment.temp();
  using cache = SharedCache.open(segment, "cache", { maxBytes: 2 ** 20 });
  using map = SharedMap.open(segment, "map", { maxBytes: 2 ** 20 });
  using plain = segment.allocFrom(new Uint32Array(1));
  segment.publish("plain", plain);
  map.set("theirs", VALUE);
  await using peer = start("count", { name: segment.name });
  assert.equal(await peer.next(), "ready");
  await Promise.all([count(shmpool, segment), peer.result()]);
  assert.deepEqual(map.get("ours"), VALUE);
  const totals = [cache.increment("count", 0), map.get("count"), plain.view(Uint32Array)[0]];
  assert.deepEqual(totals, Array(3).fill(2 * ROUNDS));
  assert.deepEqual(segment.verify(), []);
}

async function works(start) {
  using segment = Segment.temp();
  using here = Service.open(segment, "test");
  using there = Service.open(segment, "peer");
  here.serve({ double: (number) => 2 * number });
  const [jobs, results] = ["jobs", "results"].map((name) => Queue.open(segment, name));
  await using peer = start("work", { name: segment.name });
  assert.equal(await peer.next(), "ready");
  for (let number = 0; number < 20; number++) await jobs.send({ ...VALUE, number });
  for (let number = 0; number < 20; number++) {
    using result = await results.receive(PATIENCE);
    assert.deepEqual(result.value, { ...VALUE, number, doubled: 2 * number });
    result.ack();
  }
  using shouted = await there.call("shout", { text: segment.allocFrom("quiet") }, PATIENCE);
  assert.equal(shouted.text(), "QUIET");
  jobs.end();
  await peer.result();
  assert.deepEqual(segment.verify(), []);
}

async function sharesStore(start) {
  using file = storePath();
  await using peer = start("commit", { path: file.path });
  assert.equal(await peer.next(), "ready");
  {
    using store = openLedger(shmpool, file.path);
    assert.deepEqual((await Promise.all([commit(store, "test"), peer.result()]))[1], []);
  }
  using store = openLedger(shmpool, file.path);
  store.read(({ log, notes }) => {
    assert.deepEqual(log.toArray(), Array.from({ length: 2 * ROUNDS }, (_, index) => index / 2));
    for (const who of ["peer", "test"]) {
      for (let round = 0; round < ROUNDS; round++) assert.equal(notes.get(`${who} ${round}`), who.repeat(round));
    }
  });
  using backup = openLedger(shmpool, `${file.path}.backup`);
  assert.ok(backup.read(({ notes }) => notes.has(`peer ${ROUNDS - 1}`)));
  assert.deepEqual([...store.verify(), ...backup.verify()], []);
}

/** Only the survivor waits, so it is the one that notices the death and recovers. */
async function recovers(startVictim, startSurvivor) {
  using segment = Segment.temp();
  using file = storePath();
  const input = { name: segment.name, path: file.path };
  await Queue.open(segment, "jobs").send("the job");
  await using victim = startVictim("hold", input);
  assert.equal(await victim.next(), 3);
  await using survivor = startSurvivor("inherit", input);
  assert.equal(await survivor.next(), "waiting");
  await victim.kill();
  const expected = { recovered: true, job: "the job", attempt: 2, notes: ["committed"], problems: [] };
  assert.deepEqual(await survivor.result(), expected);
  assertSound(segment);
}

/** Returns the paths of the libraries that the peer loaded. */
export async function identify(start) {
  await using peer = start("identify");
  const { name, libraries } = await peer.result();
  assert.equal(existsSync(`/dev/shm/shmpool.${name}`), false, "the exit hook has removed the segment");
  return libraries;
}

async function survivesFault(start) {
  await using peer = start("cutShort");
  assert.equal(await peer.result(), "CORRUPT");
}

async function usesTimers(start) {
  await using peer = start("timers");
  assert.deepEqual(await peer.result(), { inTime: "in time", late: "TIMEOUT", idle: 0, destroyed: "object" });
}

const startNative = starter(commandOf(THIS_RUNTIME));

/** Each step takes a function from `starter`. */
export const STEPS = {
  "shares blocks and a pool": sharesBuffers,
  "sleeps in await, and is woken": assertEchoes,
  "sleeps in a blocking call, and is woken": echoesSync,
  "keeps its timers, and exits while some are set": usesTimers,
  "counts in a cache, in a map and under a lock": counts,
  "works on a queue, calls and is called": works,
  "shares a store": sharesStore,
  "is killed, and recovered from": (start) => recovers(start, startNative),
  "recovers from a kill": (start) => recovers(startNative, start),
  "survives a file that is cut short": survivesFault,
};
