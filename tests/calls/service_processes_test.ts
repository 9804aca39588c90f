import { Segment, Service } from "../../mod.ts";
import { json, shmpool } from "../cli/run.ts";
import { assert, assertSound, describe, isPending, it, leavesOut, shmError, sleep, until } from "../support/harness.ts";
import { needs, RELEASE, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, Peer, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { releasedPeer } from "../support/released.ts";

const PEERS = new URL("service_peers.ts", import.meta.url);
const ROUNDS = Number(process.env.SERVICE_CHAOS_ROUNDS ?? 12);

async function start(runtime, role, segment, input = {}) {
  const peer = new Peer(runtime, PEERS, role, { name: segment.name, ...input });
  await peer.next();
  return peer;
}

describe("Service between processes", () => {
  it("answers calls that came before the server, also by callSync", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s", { capacity: 1 });
    const early = [service.call("echo", 1), service.call("echo", 2)];
    await using server = new Peer(OTHER_RUNTIME, PEERS, "serve", { name: segment.name });
    service.callSync("echo", segment.allocFrom("sync")).release();
    assert.deepEqual([await Promise.all(early), service.callSync("pid"), service.servers], [[1, 2], server.pid, 1]);
    service.serve({ pid: () => process.pid });
    assert.equal(service.callSync("pid"), server.pid);
    assert.throws(() => service.callSync("nothing"), shmError("NOT_FOUND"));
    await server.kill();
    assert.equal(service.servers, 1);
    assertSound(segment);
  });

  it("spends an attempt only on the call that a dead server had started", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    const retried = service.call("mark", { block: segment.alloc(2), last: 2 }, { attempts: 2 });
    const lost = service.call("mark", { block: segment.alloc(2), last: 2 }).catch((error) => error);
    const queued = service.call("mark", { block: segment.alloc(2), last: 1 });
    await using first = await start(OTHER_RUNTIME, "serve", segment, { concurrency: 2 });
    assert.deepEqual([await first.next(), await first.next()], [1, 1]);
    await first.kill();
    shmError("PEER_DIED")(await lost);
    await using _ = await start(THIS_RUNTIME, "serve", segment);
    for (const [call, bytes] of [[retried, [1, 2]], [queued, [1, 0]]]) {
      using block = await call;
      assert.deepEqual([...block.bytes], bytes);
    }
    assertSound(segment);
  });

  it("does not repeat a stream after its first item, and notices the death while it is busy", async () => {
    using segment = Segment.temp();
    const [service, other] = [Service.open(segment, "s"), Service.open(segment, "other")];
    await using server = await start(THIS_RUNTIME, "serve", segment);
    const stream = service.stream("oneItem", null, { attempts: 5 });
    assert.equal((await stream.next()).value, 1);
    let error = null;
    stream.next().catch((thrown) => error = thrown);
    other.serve({ echo: (input) => input });
    server.signal("SIGKILL");
    for (let count = 0; error === null; count++) assert.ok(await other.call("echo", count) < 1e7);
    shmError("PEER_DIED")(error);
  });

  it(needs(SIGNALS, "goes round a server that is busy or stopped"), async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    await using busy = await start(THIS_RUNTIME, "serve", segment);
    using gate = segment.alloc(1);
    const spinning = service.call("spin", gate.clone());
    const next = service.call("pid");
    await busy.next();
    await using idle = await start(OTHER_RUNTIME, "serve", segment);
    assert.equal(await next, idle.pid);
    busy.signal("SIGSTOP");
    gate.bytes[0] = 1;
    assert.deepEqual([await service.call("pid"), await isPending(spinning)], [idle.pid, true]);
    busy.signal("SIGCONT");
    await spinning;
  });

  it("frees a dead caller's answers, aborts its running call and starts none of its queued ones", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    const [signals, gate] = [[], Promise.withResolvers()];
    const hold = (block, { signal }) => signals.push(signal) <= 2 ? block : gate.promise;
    const server = service.serve({ hold, echo: (input) => input }, { concurrency: 1 });
    await using caller = await start(OTHER_RUNTIME, "call", segment, { method: "hold", count: 5 });
    await until(() => signals.length === 3, "two are answered and one runs");
    await caller.kill();
    await until(() => signals[2].aborted, "the handler hears");
    assert.equal(signals[2].reason.code, "PEER_DIED");
    // What is left is the running call's Block, and the body of its input.
    assertSound(segment, 2);
    gate.resolve();
    assert.deepEqual([await service.call("echo", 1), signals.length], [1, 3]);
    await server.close();
    assertSound(segment);
  });

  it("starts no call of a caller whose death nobody has noticed yet", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    await (await start(THIS_RUNTIME, "call", segment, { method: "note", count: 3 })).kill();
    let count = 0;
    service.serve({ note: () => ++count });
    assert.equal(await service.call("note"), 1);
    assertSound(segment);
  });

  it("lets a process end whose server and calls have ref: false", async () => {
    using segment = Segment.temp();
    assert.equal(await new Peer(THIS_RUNTIME, PEERS, "unreferenced", { name: segment.name }).result(), "done");
  });

  it("keeps a process alive whose server is full of calls that nobody wants", async () => {
    using segment = Segment.temp();
    await using server = await start(THIS_RUNTIME, "full", segment);
    assert.equal(await server.next(), "done");
  });

  it(
    needs(RELEASE, "is no channel to the release, whose recovery frees a dead caller's and a dead server's calls"),
    async () => {
      using segment = Segment.temp();
      const service = Service.open(segment, "s");
      await using old = releasedPeer(OTHER_RUNTIME, PEERS, "bystander", { name: segment.name });
      assert.equal(await old.next(), false);
      await using server = await start(THIS_RUNTIME, "serve", segment);
      await using caller = await start(THIS_RUNTIME, "call", segment, { method: "echo", count: 3 });
      const call = service.call("mark", { block: segment.alloc(2), last: 2 }, { attempts: 2 });
      await server.next();
      // Nothing of today's runs until the release has recovered both: they are stopped, and this thread is blocked.
      for (const signal of ["SIGSTOP", "SIGKILL"]) for (const peer of [server, caller]) peer.signal(signal);
      for (let tries = 0; !segment.names().some(({ name }) => name === "recovered"); tries++) {
        assert.ok(tries < 5000, old.stderr);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      }
      assert.deepEqual(await old.result(), []);
      service.serve({ mark: ({ block }, { attempt }) => [block.bytes[0], attempt] });
      assert.deepEqual(await call, [1, 2]);
      assertSound(segment);
    },
  );

  it("shows its servers in the command line", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    await using server = await start(THIS_RUNTIME, "serve", segment, { concurrency: 1 });
    for (const _ of [1, 2, 3]) service.call("mark", { block: segment.alloc(1) }).catch(() => {});
    await server.next();
    const [{ kind, length, servers }] = json("inspect", segment.name).structures;
    assert.deepEqual([kind, length, servers], ["service", 2, [{ attachment: 2, concurrency: 1, running: 1 }]]);
    assert.match(shmpool("inspect", segment.name).stdout, new RegExp(`^s +#2 pid ${server.pid} +alive +1/1$`, "m"));
  });

  leavesOut(SIGNALS, "the stops among the kills");

  it("settles every call once, with its own answer, while both sides are stopped and killed", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s", { capacity: 8 });
    const flag = segment.alloc(1);
    segment.publish("flag", flag);
    let startedCount = 0;
    // The first caller is never killed, so it meets every fault. Then come a caller and two servers.
    const startAt = (place) =>
      start(RUNTIMES[startedCount++ % 2], place < 2 ? "callChaos" : "serveChaos", segment, {
        first: startedCount * 1e8,
      });
    const peers = await Promise.all([0, 1, 2, 3].map(startAt));
    const random = (limit) => Math.floor(Math.random() * limit);
    try {
      for (let round = 0; round < ROUNDS; round++) {
        const [stopped, killed] = [peers[random(4)], 1 + round % 3];
        await sleep(random(20));
        stopped.stopIfPossible();
        await sleep(random(20));
        await peers[killed].kill();
        assert.equal(peers[killed].stderr, "");
        peers[killed] = await startAt(killed);
        stopped.resume();
      }
      flag.bytes[0] = 1;
      for (const caller of peers.slice(0, 2)) {
        const { made, answered, TIMEOUT, PEER_DIED } = await caller.next();
        assert.deepEqual([answered > 0, answered + TIMEOUT + PEER_DIED], [true, made]);
      }
      // All four still live, so no recovery hides a leak of theirs.
      assert.equal(service.servers, 2);
      await until(() => segment.stats().blocks === 1, "the handlers of abandoned calls have ended");
      assertSound(segment, 1);
      assert.deepEqual(peers.map(({ stderr }) => stderr), ["", "", "", ""]);
    } finally {
      await Promise.all(peers.map((peer) => peer.kill()));
    }
  });
});
