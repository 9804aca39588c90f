import { Segment, Service } from "../../mod.ts";
import { assert, assertSound, describe, it, sleep } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { clockAhead, itWith, starter } from "../survival/support.ts";

const start = starter(new URL("deadline_peers.ts", import.meta.url));

describe("a call's timeout", () => {
  it(needs(SIGNALS, "keeps servers from starting it while its caller is stopped"), async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    const timeout = 200;
    const callers = await Promise.all(["call", "stream"].map(async (form, index) => {
      const caller = start(index % 2 ? THIS_RUNTIME : OTHER_RUNTIME, "call", { name: segment.name, form, timeout });
      await caller.next();
      caller.signal("SIGSTOP");
      return caller;
    }));
    await sleep(timeout + 10);
    const started = [];
    service.serve({ note: ({ id }) => started.push(id) });
    await service.call("note", { id: "in time" }, { timeout: 60_000 });
    for (const caller of callers) caller.signal("SIGCONT");
    assert.deepEqual(await Promise.all(callers.map((caller) => caller.result())), ["TIMEOUT", "TIMEOUT"]);
    assert.deepEqual(started, ["in time"]);
    assertSound(segment);
  });

  it("keeps servers from starting it while its caller's thread is busy", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    const late = service.call("count", segment.allocFrom("late"), { timeout: 5 }).catch((error) => error.code);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    await using _ = start(OTHER_RUNTIME, "serve", { name: segment.name });
    assert.deepEqual(service.callSync("count", segment.allocFrom("next")), ["next", 1]);
    assert.equal(await late, "TIMEOUT");
    assertSound(segment);
  });

  it("follows a fake clock, however much real time has passed", async () => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    service.serve({ echo: (input) => input });
    const real = globalThis.setTimeout;
    globalThis.setTimeout = () => 0;
    try {
      const call = service.call("echo", 1, { timeout: 1 });
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3);
      assert.equal(await call, 1);
    } finally {
      globalThis.setTimeout = real;
    }
  });

  itWith(clockAhead(), "is not cut short by a server whose clock is ahead", async (options) => {
    using segment = Segment.temp();
    const service = Service.open(segment, "s");
    await using server = start(OTHER_RUNTIME, "serve", { name: segment.name }, options);
    await server.next();
    assert.deepEqual(await service.call("count", segment.allocFrom("a"), { timeout: 60_000 }), ["a", 1]);
    assert.deepEqual(service.callSync("count", segment.allocFrom("b"), { timeout: 60_000 }), ["b", 2]);
    assertSound(segment);
  });
});
