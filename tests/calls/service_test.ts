import { EventEmitter, on } from "node:events";
import { Readable } from "node:stream";
import { inspect } from "node:util";
import { BufferPool, BytesBuf, Channel, Queue, Segment, Service } from "../../mod.ts";
import { callerOf } from "../../lib/calls/service.ts";
import { assert, assertSound, describe, isPending, it, KiB, MiB, shmError, sleep, until } from "../support/harness.ts";
import { warningsOf } from "../support/warnings.ts";

/** A service that is served on this thread. */
function served(handlers, options = {}, { size, capacity } = {}) {
  const segment = Segment.temp({ size });
  const service = Service.open(segment, "s", { capacity });
  const server = service.serve(handlers, options);
  return { segment, service, server, [Symbol.dispose]: () => segment.close() };
}

function aborted(signal) {
  return new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));
}

const echo = (input) => input;

describe("Service.serve", () => {
  it("warns if the server is disposed before it could take a call", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    const serveFor = (work) => async () => {
      await using _server = service.serve({ echo });
      if (work) await work();
    };
    assert.deepEqual(await warningsOf(serveFor(() => service.call("echo", 1))), []);
    assert.match((await warningsOf(serveFor(null))).join(), /before it could take a call.*`const`/);
  });
});

describe("Service.call", () => {
  it("refuses a second input, on either side", async () => {
    using world = served({ sum: (a, b) => a + b, scale: (size, factor = 2) => size * factor, echo });
    for (const method of ["sum", "scale"]) await assert.rejects(world.service.call(method, 1), /TypeError.*one input/);
    const [first, second] = [world.segment.allocFrom("first"), world.segment.allocFrom("second")];
    for (const extra of [2, "b", [2], new Uint8Array(2), new Map(), second]) {
      await assert.rejects(world.service.call("echo", first, extra), /TypeError.*one input/);
    }
    using answer = await world.service.call("echo", first, new Request("http://localhost"));
    assert.deepEqual([answer.text(), second.text()], ["first", "second"]);
  });

  it("carries values of every size, to sync and async handlers", async () => {
    using world = served({ echo, later: (input) => sleep(1).then(() => input), grüße: echo });
    const values = [undefined, null, -0, 5n, new Map([[1, new Date(2)]]), "x".repeat(300 * KiB)];
    for (const length of [240, 1010]) for (let more = 0; more < 24; more++) values.push("y".repeat(length + more));
    for (const method of ["echo", "later", "grüße"]) {
      assert.deepEqual(await Promise.all(values.map((value) => world.service.call(method, value))), values);
    }
    assertSound(world.segment);
  });

  it("moves Blocks and views both ways, uncopied, and frees an input that is not returned", async () => {
    using world = served({
      swap: ({ kept, dropped, view }, { segment }) => [kept, segment.allocFrom(dropped.text()), view],
    });
    const { segment, service } = world;
    using pool = BufferPool.open(segment, "p", { maxBuffers: 1 });
    for (const attempts of [1, 2]) {
      const [kept, dropped] = [segment.allocFrom("kept"), pool.tryAcquire(2)];
      dropped.bytes.set([104, 105]);
      const { handle } = kept;
      const buf = new BytesBuf(segment);
      buf.putString("view");
      const call = service.call("swap", { kept, dropped, view: buf.consumeAll() }, { attempts });
      buf.release();
      assert.throws(() => kept.bytes, shmError("CLOSED"));
      const result = await call;
      assert.deepEqual([result[0].handle, ...result.map((part) => part.text())], [handle, "kept", "hi", "view"]);
      for (const part of result) part.release();
      assertSound(segment);
    }
  });

  it("never reads a Block's tag, which takes as long as hashing it", async () => {
    let readCount = 0;
    const watched = (block) => Object.defineProperty(block, Symbol.toStringTag, { get: () => `${++readCount}` });
    using world = served({ watched });
    (await world.service.call("watched", watched(world.segment.alloc(1)))).release();
    assert.equal(readCount, 0);
  });

  it("rejects with the thrown error's class, name, message, code, cause and stack", async () => {
    class Refusal extends RangeError {
      name = "Refusal";
      code = "E_NO";
    }
    using world = served({
      plain: function whereItHappened() {
        throw new Refusal("no", { cause: new Error("why") });
      },
      tangled() {
        const cause = Object.assign(new Error("why"), { socket: new WeakMap() });
        return Promise.reject(Object.assign(new Refusal("no", { cause }), { retry() {} }));
      },
      dom: () => AbortSignal.abort().throwIfAborted(),
      ours: (_, { segment }) => Channel.open(segment, "none", { create: false }),
      thrown: (input) => Promise.reject(input),
      wrapped: () => Promise.reject(new Error("outer", { cause: AbortSignal.abort().reason })),
      record: () => Promise.reject({ code: "E_NO", retry() {} }),
      symbol: () => Promise.reject(Symbol("s")),
    });
    const { service } = world;
    for (const method of ["plain", "tangled"]) {
      const error = await service.call(method).catch(echo);
      assert.ok(error instanceof RangeError);
      assert.deepEqual([error.name, error.message, error.code, error.cause.message], ["Refusal", "no", "E_NO", "why"]);
      assert.match(error.stack, method === "plain" ? /whereItHappened/ : /tangled/);
    }
    await assert.rejects(service.call("dom"), { name: "AbortError", code: 20 });
    await assert.rejects(service.call("ours"), shmError("NOT_FOUND", /channel "none"/));
    for (const value of ["text", undefined, { status: 4 }]) {
      assert.deepEqual(await service.call("thrown", value).then(assert.fail, (error) => [error]), [value]);
    }
    const { cause } = await service.call("wrapped").catch(echo);
    assert.deepEqual([cause.name, cause.code], ["AbortError", 20]);
    assert.deepEqual(await service.call("record").catch(echo), { code: "E_NO" });
    await assert.rejects(service.call("symbol"), /threw .*, which cannot be sent/);
  });

  it("gives a context that keeps its signal when it is spread", async () => {
    using world = served({ spread: (_, context) => ({ ...context }).signal === context.signal });
    assert.equal(await world.service.call("spread"), true);
  });

  it("finds only the handlers' own functions", async () => {
    using world = served({ echo, version: 1 });
    const { segment, service } = world;
    for (const method of ["nothing", "toString", "constructor", "__proto__", "version", "ech", "echoo"]) {
      await service.call("echo");
      await assert.rejects(service.call(method, segment.alloc(1)), shmError("NOT_FOUND", /no such method/));
    }
    assert.throws(() =>
      service.serve(
        new (class {
          add() {}
        })(),
      ), /class's methods do not count/);
    assertSound(segment);
  });

  it("refuses what cannot be encoded: an input keeps its Blocks, and a result frees them", async () => {
    using world = served({ echo, bad: (block, { segment }) => ({ block, f() {}, more: [segment.alloc(1)] }) });
    const { segment, service } = world;
    const block = segment.allocFrom("mine");
    await assert.rejects(service.call("echo", { block, f() {} }), { name: "TypeError", message: /value\.f/ });
    await assert.rejects(service.call("echo", block, { attempts: 0 }), RangeError);
    await assert.rejects(service.call("echo", block, { timeout: "1" }), TypeError);
    await assert.rejects(service.call(7, block), TypeError);
    assert.equal(block.text(), "mine");
    await assert.rejects(service.call("bad", block), { name: "TypeError", message: /answer "bad".*value\.f/ });
    assertSound(segment);
  });

  it("says so if there is no room for the input or the answer, and goes on", async () => {
    using world = served({ echo, large: () => new Uint8Array(2 * MiB) }, {}, { size: MiB });
    const { segment, service } = world;
    await assert.rejects(service.call("large"), shmError("OUT_OF_MEMORY", /it ran/));
    await assert.rejects(service.call("echo", [segment.alloc(1), new Uint8Array(2 * MiB)]), shmError("OUT_OF_MEMORY"));
    assert.equal(await service.call("echo", 1), 1);
    assertSound(segment);
  });

  it("tells a running handler of a timeout, an abort and a close, and frees its late result", async () => {
    const reasons = [];
    let startedCount = 0;
    using world = served({
      async wait(block, { signal }) {
        startedCount++;
        reasons.push(await aborted(signal));
        return block;
      },
    });
    const { segment, service } = world;
    while (startedCount === 0) {
      await assert.rejects(service.call("wait", segment.alloc(1), { timeout: 20 }), shmError("TIMEOUT", /"wait"/));
    }
    await until(() => reasons.length === startedCount, "the handler hears");
    const [controller, other] = [new AbortController(), Service.open(segment, "s")];
    const calls = [service.call("wait", segment.alloc(1), controller), other.call("wait", segment.alloc(1))];
    await until(() => startedCount === 3, "both run");
    controller.abort("enough");
    await assert.rejects(calls[0], (reason) => reason === "enough");
    await until(() => reasons.length === 2, "the handler hears");
    other.close();
    await assert.rejects(calls[1], shmError("CLOSED"));
    await until(() => reasons.length === 3, "the handler hears");
    assert.deepEqual(reasons.map(({ name, code }) => name === "ShmError" ? code : name), [
      "TIMEOUT",
      "AbortError",
      "PEER_DIED",
    ]);
    await world.server.close();
    assertSound(segment);
  });

  it("frees a call that is given up before any server comes, and never starts it", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s", { capacity: 2 });
    const first = service.call("note", "first");
    const given = Array.from({ length: 5 }, () => service.call("note", segment.alloc(1), { timeout: 1 }));
    given.push(service.call("note", segment.alloc(1), { signal: AbortSignal.abort() }));
    const last = service.call("note", "last");
    assert.ok((await Promise.allSettled(given)).every(({ status }) => status === "rejected"));
    assertSound(segment);
    const seen = [];
    service.serve({ note: (input) => seen.push(input) });
    assert.deepEqual([await first, await last, seen], [1, 2, ["first", "last"]]);
  });

  it("runs no more than `concurrency` at once, and starts calls in order through a small ring", async () => {
    let [running, most] = [0, 0];
    const order = [];
    const work = async (index) => {
      order.push(index);
      most = Math.max(most, ++running);
      await until(() => most === 3, "three run");
      await sleep(index % 2);
      running--;
      return index;
    };
    using world = served({ work }, { concurrency: 3 }, { capacity: 2 });
    const indices = Array.from({ length: 60 }, (_, index) => index);
    assert.deepEqual(await Promise.all(indices.map((index) => world.service.call("work", index))), indices);
    assert.deepEqual([most, order], [3, indices]);
  });

  it("gives each of thousands of running calls its own answer", async () => {
    const gates = [];
    const hold = (index) => new Promise((resolve) => gates.push(() => resolve(index)));
    using world = served({ hold }, { concurrency: 3000 });
    const indices = Array.from({ length: 3000 }, (_, index) => index);
    const calls = indices.map((index) => world.service.call("hold", index));
    await until(() => gates.length === 3000, "all run");
    assert.deepEqual(callerOf(world.service).counts(), { queued: 0, running: 3000 });
    for (const open of gates.reverse()) open();
    assert.deepEqual(await Promise.all(calls), indices);
  });

  it("lets timers run beside a loop of calls that never waits", async () => {
    using world = served({ echo });
    let hasFired = false;
    setTimeout(() => hasFired = true, 5);
    for (let count = 0; !hasFired; count++) assert.ok(await world.service.call("echo", count) < 1e6);
  });

  it("tells WorkerPool who runs a call, until the handler ends", async () => {
    const gate = Promise.withResolvers();
    using world = served({ hold: () => gate.promise }, { concurrency: 1 });
    const caller = callerOf(world.service);
    const [first, second] = [0, 1].map(() => caller.start("hold", undefined, undefined, "call"));
    const results = [first.next(), second.next()];
    await until(() => first.serverPid() === process.pid, "it runs");
    assert.deepEqual(caller.counts(), { queued: 1, running: 1 });
    for (const call of [first, second]) call.fail("stop");
    await Promise.allSettled(results);
    assert.deepEqual([first.serverPid(), second.serverPid()], [process.pid, -1]);
    gate.resolve();
    await until(() => first.serverPid() === -1, "it ends");
  });
});

describe("Service.stream", () => {
  it("gives items in order, then the end or the error", async () => {
    using world = served({
      async *count(limit, { segment }) {
        for (let index = 0; index < limit; index++) yield segment.allocFrom(`${index}`);
      },
      *failing() {
        yield* [undefined, 2];
        throw new SyntaxError("bad");
      },
      web: () => Promise.resolve(new Blob(["hi"]).stream()),
      echo,
    });
    const { segment, service } = world;
    let count = 0;
    for await (using block of service.stream("count", 100)) assert.equal(block.text(), `${count++}`);
    assert.equal(count, 100);
    const stream = service.stream("failing");
    const results = await Promise.allSettled([stream.next(), stream.next(), stream.next(), stream.next()]);
    assert.deepEqual(results.map(({ value, reason }) => value ?? reason.name), [
      { done: false, value: undefined },
      { done: false, value: 2 },
      "SyntaxError",
      { done: true, value: undefined },
    ]);
    assert.deepEqual(await Array.fromAsync(service.stream("web")), [new Uint8Array([104, 105])]);
    await assert.rejects(service.call("count", 1), { name: "TypeError", message: /Use stream\(\)/ });
    await assert.rejects(service.stream("echo", [segment.alloc(1)]).next(), {
      name: "TypeError",
      message: /Use call\(\)/,
    });
    await assert.rejects(service.stream("echo", () => {}).next(), TypeError);
    assertSound(segment);
  });

  it("runs eight items ahead, holds up no other call, and stops when the reader leaves", async () => {
    let [madeCount, hasEnded] = [0, false];
    using world = served({
      async *endless(_, { segment }) {
        try {
          while (true) yield (madeCount++, segment.alloc(1));
        } finally {
          hasEnded = true;
        }
      },
      echo,
    });
    const { segment, service } = world;
    for await (using _ of service.stream("endless", segment.alloc(1))) {
      await until(() => madeCount === 9, "the window is full");
      assert.equal(await service.call("echo", 1), 1);
      await sleep(10);
      break;
    }
    await world.server.close();
    assert.deepEqual([madeCount, hasEnded], [9, true]);
    assertSound(segment);
  });

  it("stops an iterable that is waiting for its next item when the reader leaves", async () => {
    const emitter = new EventEmitter();
    const node = new Readable({ objectMode: true, read() {} });
    let isCancelled = false;
    using world = served({
      events() {
        setTimeout(() => emitter.emit("tick"));
        return on(emitter, "tick");
      },
      web: () => new ReadableStream({ start: (queue) => queue.enqueue(1), cancel: () => void (isCancelled = true) }),
      node: () => (node.push(1), node),
      channel(_, { segment }) {
        const channel = Channel.open(segment, "quiet");
        channel.sendSync("first");
        return channel;
      },
      echo,
    }, { concurrency: 1 });
    for (const method of ["events", "web", "node", "channel"]) {
      for await (const item of world.service.stream(method)) {
        item.release?.();
        await sleep(5);
        break;
      }
      assert.equal(await world.service.call("echo", method, { timeout: 10_000 }), method);
    }
    assert.deepEqual([emitter.listenerCount("tick"), isCancelled, node.destroyed], [0, true, true]);
    assertSound(world.segment);
  });

  it("frees what a generator returns, and a stream that was asked for with call()", async () => {
    const node = new Readable({ read() {}, destroy: (_, done) => done(new Error("nobody listens for this")) });
    using world = served({
      *last(_, { segment }) {
        yield Promise.resolve(1);
        return segment.alloc(1);
      },
      node: () => node,
    });
    assert.deepEqual(await Array.fromAsync(world.service.stream("last")), [1]);
    await assert.rejects(world.service.call("node"), /Use stream\(\)/);
    assert.ok(node.destroyed);
    assertSound(world.segment);
  });

  it("reports an abort that came between two items, and ends a waiting `next` when it is left", async () => {
    using world = served({
      async *one(_, { signal }) {
        yield 1;
        await aborted(signal);
      },
    });
    const controller = new AbortController();
    const [first, second] = [world.service.stream("one", null, controller), world.service.stream("one")];
    await Promise.all([first.next(), second.next()]);
    controller.abort();
    await assert.rejects(first.next(), { name: "AbortError" });
    const waiting = second.next();
    await second.return();
    assert.equal((await waiting).done, true);
    await world.server.close();
  });
});

describe("Service", () => {
  it("lets a closing server finish its calls, and leaves the rest to the next", async () => {
    const gate = Promise.withResolvers();
    using world = served({ who: () => gate.promise }, { concurrency: 1 });
    const { service, server } = world;
    const calls = [service.call("who"), service.call("who")];
    await until(() => /running: 1/.test(inspect(server)), "it runs");
    const closing = server.close();
    assert.deepEqual([service.servers, await isPending(closing)], [0, true]);
    gate.resolve("old");
    await closing;
    assert.ok(await isPending(calls[1]));
    service.serve({ who: () => "new" });
    assert.deepEqual([await Promise.all(calls), service.servers], [["old", "new"], 1]);
  });

  it("refuses a callSync that only its own thread could answer", () => {
    using world = served({ echo });
    using second = Segment.open(world.segment.name);
    assert.throws(() => Service.open(second, "s").callSync("echo", second.alloc(1)), shmError("UNSUPPORTED"));
    assert.throws(() => Service.open(second, "t").callSync("echo", 1, { timeout: 5 }), shmError("TIMEOUT", /5 ms/));
    assertSound(second);
  });

  it("rejects running, queued and waiting calls when it is removed or its segment closes", async () => {
    for (const end of [(segment) => Service.remove(segment, "s"), (segment) => segment.close()]) {
      let heard = null;
      const wait = (_, { signal }) => heard = aborted(signal);
      using world = served({ wait }, { concurrency: 1 }, { capacity: 1 });
      using observer = Segment.open(world.segment.name);
      const calls = [0, 1, 2].map(() => world.service.call("wait", world.segment.alloc(1)).catch(echo));
      await until(() => heard !== null, "one runs");
      end(world.segment);
      for (const call of calls) shmError("CLOSED")(await call);
      await heard;
      await world.server.close();
      await assert.rejects(world.service.call("wait"), shmError("CLOSED"));
      assertSound(observer);
    }
  });

  it("is a named thing of its own kind", () => {
    using segment = Segment.temp();
    assert.throws(() => Service.open(segment, "s", { create: false }), shmError("NOT_FOUND"));
    assert.throws(() => Service.open(segment, "s", { capacity: 65_537 }), RangeError);
    using service = Service.open(segment, "s", { capacity: 3 });
    assert.throws(() => Service.open(segment, "s", { capacity: 4 }), shmError("INCOMPATIBLE"));
    assert.throws(() => service.serve({ echo }, { concurrency: 0 }), RangeError);
    assert.deepEqual([Queue.remove(segment, "s"), Channel.remove(segment, "s")], [false, false]);
    assert.deepEqual(segment.names(), [{ type: "Service", name: "s" }]);
    assert.match(inspect(service), /^Service \{ name: .s., capacity: 3, servers: 0 \}$/);
  });
});
