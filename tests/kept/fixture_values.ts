// What the `keep` segments named `values` in `fixtures` hold: the structures that the first release lacks. They must
// open for ever. Running this file writes those that are missing.

import { spawnSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import {
  Broadcast,
  BufferPool,
  BytesBuf,
  Channel,
  Queue,
  Segment,
  Service,
  SharedMap,
  StableArray,
  t,
} from "../../mod.ts";
import { churn } from "../support/churn.ts";
import { freshName, MiB } from "../support/harness.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";
import { imageOf } from "./image.ts";

const pathOf = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

/** A maker that cannot punch a hole in its new file keeps a tally in it, as it does under gVisor. */
const WITHOUT_HOLES = ["strace", "--trace=fallocate", "--inject=fallocate:error=EOPNOTSUPP:when=1", "-o/dev/null"];

export const FIXTURES = [
  { path: pathOf("version_1_values.segment.gz"), version: 1, ending: "closed", prefix: [] },
  { path: pathOf("version_1_values_killed.segment.gz"), version: 1, ending: "killed", prefix: [] },
  { path: pathOf("version_101_values_killed.segment.gz"), version: 101, ending: "killed", prefix: WITHOUT_HOLES },
];

export const YEAR = 365 * 86_400_000;
export const ENTRY_COUNT = 40;
export const MAP_OPTIONS = { maxBytes: MiB };
export const EVICTING_OPTIONS = { maxBytes: MiB / 16, evict: true };
export const EVICTING_COUNT = 100;
export const QUEUE_OPTIONS = { capacity: 8, attempts: 2 };
export const BROADCAST_OPTIONS = { capacity: 4, history: 2, overflow: "drop" };
export const POOL_OPTIONS = { sizes: [100], maxBuffers: 2, keepOversize: false };
export const Wide = t.struct({ unsigned: t.u128, signed: t.i128 });
export const WIDE = { unsigned: 2n ** 127n + 1n, signed: -(2n ** 100n) };

export const VALUE = {
  text: "grüße",
  numbers: [1, -0, 2.5, 2n ** 70n],
  since: new Date(86_400_000),
  roles: new Set(["admin"]),
  bytes: Uint8Array.of(0, 255),
  nested: new Map([["none", null]]),
};

export const session = (index) => ({ user: `user ${index}`, visits: index });
export const page = (index) => `${index}`.padEnd(2000, ".");

const never = () => new Promise(() => {});

/** Calls `start` with a function that never settles, and resolves once that has been called. */
function stuckIn(start) {
  return new Promise((resolve) => start(() => (resolve(), never())).catch(() => {}));
}

async function fillMaps(segment) {
  const map = SharedMap.open(segment, "map", MAP_OPTIONS);
  for (let index = 0; index < ENTRY_COUNT; index++) map.set(`key ${index}`, session(index));
  map.set("deleted", 1);
  map.delete("deleted");
  map.set("rich", VALUE);
  map.set("large", page(0).repeat(20));
  for (let count = 0; count < 3; count++) map.update("count", (value = 0) => value + 1);
  // The clock starts again with the machine, so only a deadline this far off means the same wherever it is read.
  map.set("timed", "soon", { ttl: 50 * YEAR });
  await map.getOrLoad("loaded", () => "once", { ttl: 50 * YEAR, staleFor: YEAR });
  await stuckIn((load) => map.getOrLoad("loading", load));

  const evicting = SharedMap.open(segment, "evicting", EVICTING_OPTIONS);
  for (let index = 0; index < EVICTING_COUNT; index++) {
    evicting.set(`page ${index}`, page(index), index % 2 === 0 ? {} : { ttl: 50 * YEAR });
  }
}

function fillQueues(segment) {
  const job = (name) => ({ name, block: segment.allocFrom(`${name} block`) });
  const queue = Queue.open(segment, "queue", QUEUE_OPTIONS);
  for (const name of ["done", "dead", "held last", "held", "retried", "waiting"]) queue.sendSync(job(name));
  const view = new BytesBuf(segment);
  view.putString("in a view");
  queue.sendSync({ name: "view", view: view.consumeAll() });
  queue.sendSync(VALUE);
  queue.receiveSync().ack();
  // "dead" fails twice, and "held last" fails once.
  for (let count = 0; count < 3; count++) queue.receiveSync().retry();
  for (let count = 0; count < 2; count++) queue.receiveSync();
  queue.receiveSync().retry();

  const ended = Queue.open(segment, "ended", { attempts: Infinity });
  ended.sendSync("last");
  ended.end();
}

async function fillService(segment) {
  const service = Service.open(segment, "service", { capacity: 4 });
  await stuckIn(async (hang) => {
    service.serve({ echo: (input) => input, hang }, { concurrency: 1 });
    await service.call("echo", VALUE);
    await service.call("hang", { block: segment.allocFrom("running") });
  });
  service.call("echo", { block: segment.allocFrom("queued") }).catch(() => {});
}

async function fill(segment) {
  segment.publish("value", segment.allocValue(VALUE));
  await segment.lookupOrCreate("table", 4, (block) => block.bytes.set([1, 2, 3, 4]));
  await stuckIn((hang) => segment.lookupOrCreate("unfinished", 4, (block) => (block.bytes.fill(9), hang())));
  segment.lockSync("writing");
  segment.lockSync("reading", { mode: "shared" });
  segment.lock("writing").catch(() => {});

  await fillMaps(segment);
  fillQueues(segment);
  await fillService(segment);

  const broadcast = Broadcast.open(segment, "broadcast", BROADCAST_OPTIONS);
  broadcast.subscribe();
  for (const news of ["old", "recent", VALUE]) broadcast.publishSync(news);

  Channel.open(segment, "producing", { producer: true }).sendSync("so far");
  const produced = Channel.open(segment, "produced", { producer: true });
  produced.sendSync("all");
  produced.close();

  const pool = BufferPool.open(segment, "pool", POOL_OPTIONS);
  const buffer = pool.detach(pool.acquireSync(100));
  buffer.bytes.fill(5);
  segment.publish("detached", buffer);
  pool.detach(pool.acquireSync(100));
  segment.publish("counted", pool.acquireSync(100));

  StableArray.open(segment, "wide", Wide).push(WIDE);
  const text = segment.allocFrom("hello world");
  const [first, alias] = [text.slice(0, 5).transfer(), text.slice(6).transfer()];
  segment.publish("handles", segment.allocValue({ first, alias }));
  // This comes last, because an attachment empties its magazine whenever it commits more memory.
  churn(segment, 3000);
}

if (import.meta.main && process.argv[2] !== undefined) {
  const segment = Segment.open(process.argv[2], { size: 16 * MiB, keep: true });
  await fill(segment);
  if (process.argv[3] === "killed") process.kill(process.pid, "SIGKILL");
  segment.close();
} else if (import.meta.main) {
  for (const { path, ending, prefix } of FIXTURES.filter(({ path }) => !existsSync(path))) {
    using place = freshName();
    const [command, ...args] = [...prefix, ...commandFor(THIS_RUNTIME, new URL(import.meta.url), ["--allow-all"])];
    spawnSync(command, [...args, place.name, ending], { stdio: "inherit" });
    writeFileSync(path, imageOf(place.path), { flag: "wx" });
  }
}
