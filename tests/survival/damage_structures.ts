// Locks, typed pools, arrays, caches, topics, services and what holds values, for the damage test to make and then to use.

import {
  Broadcast,
  MixedPool,
  Queue,
  Service,
  SharedCache,
  SharedMap,
  SlotPool,
  StableArray,
  t,
  Topic,
} from "../../mod.ts";
import { localServers } from "../../lib/calls/local_servers.ts";
import { callerOf } from "../../lib/calls/service.ts";

const AT_ONCE = { timeout: 0 };
const Point = t.struct({ x: t.u32, y: t.f64 });
const Wide = t.array(t.u32, 100);
const ORIGIN = { x: 0, y: 0 };
const VALUES = [0, 30, 700, 9000].map((size) => new Uint8Array(size));
const OBJECTS = [null, { user: "ada", at: new Date(0), roles: ["a"] }, new Map([[1n, VALUES[1]]]), [VALUES[2]]];
const KEY_COUNT = 40;

/** By name: the class, and the arguments of `open` that follow the name. */
const KINDS = {
  slots: [SlotPool, Point, { capacity: 12, header: t.u32 }],
  mixed: [MixedPool],
  array: [StableArray, Point],
  cache: [SharedCache, { maxBytes: 1 << 15 }],
  topic: [Topic, { capacity: 4, history: 2 }],
  map: [SharedMap, { maxBytes: 1 << 14 }],
  evicting: [SharedMap, { maxBytes: 1 << 12, evict: true }],
  queue: [Queue, { capacity: 4, attempts: 2 }],
  "queue.dead": [Queue, { capacity: 1024 }],
  broadcast: [Broadcast, { capacity: 4, history: 2 }],
  service: [Service, { capacity: 8 }],
};
const HANDLERS = { echo: (input) => input, fail: () => JSON.parse("{"), hang: () => new Promise(() => {}) };

function open(segment, name) {
  const [kind, ...rest] = KINDS[name];
  return kind.open(segment, name, ...rest);
}

/** Makes one of each, with something in it. Adds their tokens to `handles`. */
export function furnish(segment, blocks, handles) {
  const all = Object.fromEntries(Object.keys(KINDS).map((name) => [name, open(segment, name)]));
  const { slots, mixed, array, cache, topic } = all;
  const tokens = [slots.store(ORIGIN), slots.store(ORIGIN), slots.store(ORIGIN), mixed.store(Point, ORIGIN)];
  const items = [slots.insert(ORIGIN), mixed.insertWith(Wide, () => {})];
  handles.push(...tokens, ...items.map((item) => item.handle));
  all.held = [...items, slots.write(tokens[0]), slots.read(tokens[1])];
  all.held.push(blocks[4].slice(0, 100).tryLock(), blocks[4].slice(100).tryLock({ mode: "shared" }));
  array.length = 600;
  for (let key = 0; key < KEY_COUNT; key++) cache.set(`${key}`, VALUES[key % 3], key % 2 ? { ttl: 1e6 } : undefined);
  cache.set("block", blocks[2]);
  cache.increment("count");
  all.subscriptions = [topic.subscribe(), topic.subscribe()];
  for (const value of VALUES.slice(0, 3)) topic.publishSync(value);
  blocks.push(all.subscriptions[0].tryReceive(), cache.borrow("1"));
  furnishValues(segment, all, blocks[4]);
  furnishCalls(all, blocks[4]);
  return all;
}

/** The trials never yield to the event loop, so they step the server and check the calls themselves. */
function serve(service) {
  service.serve(HANDLERS, { ref: false });
  return [...localServers].at(-1);
}

function startCall(service, method, input, attempts, form = "call") {
  const call = callerOf(service).start(method, input, { attempts, ref: false }, form);
  // Damage can turn an answer into any error.
  call.next().catch(() => {});
  return call;
}

/** Two calls end up answered, one running, and the others queued. */
function furnishCalls(all, block) {
  all.server = serve(all.service);
  all.calls = [
    startCall(all.service, "echo", OBJECTS[1], 1),
    startCall(all.service, "echo", { block: block.clone() }, 2),
    startCall(all.service, "hang", { block: block.clone() }, 2),
    startCall(all.service, "echo", VALUES[3], 1),
    startCall(all.service, "echo", { block: block.clone() }, 1),
    startCall(all.service, "hang", null, 2, "stream"),
  ];
  for (let count = 0; count < 3; count++) all.server.step();
}

function callSteps(all, { withBlock }, random) {
  const { calls = [] } = all;
  const method = () => random.pick(["echo", "echo", "fail", "hang", "unknown"]);
  const call = (input) =>
    all.service &&
    calls.push(startCall(all.service, method(), input, 1 + random.below(2), random.oneIn(4) ? "stream" : "call"));
  const step = () => {
    if (all.server?.isClosing !== false) all.server = all.service && serve(all.service);
    all.server?.step();
  };
  return [
    () => call(random.pick(random.oneIn(2) ? OBJECTS : VALUES)),
    withBlock((block) => call({ block })),
    step,
    step,
    () => calls.length > 0 && random.pick(calls)[random.pick(["check", "check", "serverPid", "leave"])](),
    () => all.service && [all.service.servers, callerOf(all.service).notices.step()],
  ];
}

function furnishValues(segment, all, block) {
  const { map, evicting, queue, broadcast } = all;
  for (let key = 0; key < KEY_COUNT; key += 2) {
    for (const each of [map, evicting]) {
      each.set(`${key}`, OBJECTS[key % 3], key % 4 ? { ttl: 1e6 } : undefined);
      each.get(`${key}`);
    }
  }
  // One job ends up as a dead letter, one is on its last attempt, one waits for a retry and one is in the ring.
  for (const value of OBJECTS) queue.sendSync({ value, block: block.clone() });
  for (let count = 0; count < 3; count++) queue.tryReceive().retry();
  all.jobs = [queue.tryReceive()];
  queue.tryReceive().retry();
  all.listeners = [broadcast.subscribe()];
  for (const value of OBJECTS) broadcast.publishSync([value]);
  all.held.push(segment.tryLock("written"), segment.tryLock("read", { mode: "shared" }));
}

function valueSteps(segment, all, { hold, key, keep, withBlock }, random) {
  const { jobs = [], listeners = [] } = all;
  const map = () => random.oneIn(2) ? all.map : all.evicting;
  const queue = () => random.oneIn(3) ? all["queue.dead"] : all.queue;
  const object = () => random.pick(OBJECTS);
  const ttl = () => random.pick([0, 1e6, Infinity]);
  const take = (job) => {
    if (!job) return;
    jobs.push(job);
    // Damage can turn a value into any other.
    if (job.value?.block?.bytes) keep(job.value.block);
  };
  return [
    () => map()?.set(key(), object(), { ttl: ttl() }),
    () => map()?.update(key(), object),
    () => map()?.touch(key(), ttl()),
    () => map()?.get(key()),
    () => map()?.[random.pick(["get", "has", "ttl", "delete"])](key()),
    () => [sample(map()), map()?.size, map()?.stats(), random.oneIn(8) && map()?.clear()],
    () => queue()?.trySend(object()),
    withBlock((block) => queue()?.sendSync({ block }, AT_ONCE)),
    () => take(random.oneIn(2) ? queue()?.tryReceive() : queue()?.receiveSync(AT_ONCE)),
    () => jobs.length > 0 && random.pick(jobs)[random.pick(["ack", "retry", "retry"])](),
    () => queue()?.length,
    () => all.broadcast?.tryPublish([object()], { overflow: random.pick(["wait", "drop"]) }),
    () => all.broadcast && random.oneIn(2) && listeners.push(all.broadcast.subscribe()),
    () => listeners.length > 0 && random.pick(listeners).tryReceive(),
    () => hold(segment.tryLock(random.pick(["written", "read"]), { mode: random.pick(["shared", "exclusive"]) })),
  ];
}

/** Damage may make a structure seem endless, and reading all of that would be no fault. */
function sample(iterable = []) {
  return Iterator.from(iterable).take(100).toArray();
}

/** `all` is what `furnish` gave, or empty for an attachment that has yet to open them. */
export function structureSteps(segment, all, { handles, keep, withBlock }, random) {
  const { held = [], subscriptions = [] } = all;
  const hold = (thing) => thing && held.push(thing);
  const handle = () => random.pick(handles);
  const key = () => `${random.below(KEY_COUNT)}`;
  const recover = () => ({ recover: random.oneIn(2) });
  const locking = () => ({ mode: random.pick(["shared", "exclusive"]), ...recover() });
  const withSubscription = (action) => () => subscriptions.length > 0 && action(random.pick(subscriptions));
  const subscribe = () => all.topic && subscriptions.push(all.topic.subscribe());
  const names = Object.keys(KINDS);
  return {
    openers: [...names.map((name) => () => all[name] = open(segment, name)), subscribe],
    actions: [
      withBlock((block) => hold(block.slice(random.below(2) * (block.size >> 1)).tryLock(locking()))),
      () => hold(segment.lookup("name 4")?.lockSync({ ...locking(), ...AT_ONCE })),
      () => held.length > 0 && random.pick(held).release(),
      () => all.slots && handles.push(all.slots.store(ORIGIN, 1)),
      () => all.mixed && handles.push(all.mixed.store(Point, ORIGIN)),
      () => hold(random.oneIn(2) ? all.slots?.insert(ORIGIN) : all.mixed?.insertWith(Wide, () => {})),
      () => hold(all.slots?.[random.pick(["read", "write", "retain"])](handle(), recover())),
      () => all.slots?.[random.pick(["free", "take", "peek", "has"])](handle()),
      () => random.oneIn(2) ? all.mixed?.take(Point, handle()) : all.mixed?.free(handle()),
      () => [sample(all.slots), all.slots?.available, sample(all.mixed?.entries(Point))],
      () => [all.mixed?.reserveFor(Wide, 3), all.mixed?.capacityOf(Point), all.mixed?.shrinkToFit()],
      () => all.array?.push(ORIGIN).value.x,
      () => all.array?.set(random.below(700), all.array.get(random.below(700))),
      () => [sample(all.array), all.array?.capacity, all.array?.reserve(300)],
      () => all.array && random.oneIn(4) && (all.array.length = random.below(1000)),
      () => all.cache?.set(key(), random.pick(VALUES), { ttl: random.pick([0, 1e6, Infinity]) }),
      withBlock((block) => all.cache?.setIfAbsent(key(), block)),
      () => all.cache?.compareAndSet(key(), random.pick(VALUES), "text"),
      () => all.cache?.[random.pick(["get", "getText", "has", "delete"])](key()),
      () => keep(all.cache?.borrow(key())),
      () => all.cache?.increment("count"),
      () => [sample(all.cache?.keys()), all.cache?.stats(), random.oneIn(8) && all.cache?.clear()],
      () => all.topic?.tryPublish("text", { overflow: random.pick(["wait", "drop"]) }),
      withBlock((block) => all.topic?.publishSync(block, AT_ONCE)),
      () => random.oneIn(2) ? subscribe() : all.topic?.subscribers,
      withSubscription((subscription) => keep(subscription.tryReceive())),
      withSubscription((subscription) => random.oneIn(4) ? subscription.close() : subscription.receiveSync(AT_ONCE)),
      ...valueSteps(segment, all, { hold, key, keep, withBlock }, random),
      ...callSteps(all, { withBlock }, random),
    ],
    closers: [
      () => all.topic?.end(),
      () => all.queue?.close(),
      () => all.service?.close(),
      ...names.map((name) => () => KINDS[name][0].remove(segment, name)),
    ],
  };
}
