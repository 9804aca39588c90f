import { BytesView, Segment, Service } from "../../mod.ts";
import { assert, assertSound, describe, it, MiB, shmError } from "../support/harness.ts";
import { needs, POSIX_C } from "../support/needs.ts";
import { OTHER_RUNTIME, Peer } from "../support/processes.ts";
import { rolesOf } from "./support.ts";

const start = rolesOf("calls");
const PATIENCE = { timeout: 30_000 };
const [OK, PEER_DIED] = [0, -15];

function viewOf(segment, texts) {
  const views = texts.map((text) => {
    using block = segment.allocFrom(text);
    return BytesView.wrap(block);
  });
  const whole = BytesView.concat(views);
  for (const view of views) view.release();
  return whole;
}

describe(needs(POSIX_C, "a service in C"), () => {
  it("does what the header says, and holds nothing afterwards", async () => {
    using segment = Segment.temp({ size: 2 * MiB });
    await using peer = start("contract", segment);
    await peer.next();
    using service = Service.open(segment, "service");
    assert.equal(service.servers, 0);
    assertSound(segment);
  });
});

describe(needs(POSIX_C, "a server in C"), () => {
  it("exchanges values, blocks, slices, views and errors with JavaScript", async () => {
    using segment = Segment.temp();
    using service = Service.open(segment, "service");
    await using server = start("serve", segment);
    const call = (method, input) => service.call(method, input, PATIENCE);
    const inputs = Array.from({ length: 200 }, (_, number) => ({ number, text: "x".repeat(10 * number) }));
    assert.deepEqual(await Promise.all(inputs.map((input) => call("echo", input))), inputs);
    assert.equal(service.servers, 1);
    {
      using block = segment.allocFrom("whole");
      const parts = await call("echo", [viewOf(segment, ["a", "b"]), viewOf(segment, []), block.slice(1, 3)]);
      assert.deepEqual(parts.map((part) => part.text()), ["ab", "", "ho"]);
      assert.equal(parts[2].handle, block.handle);
      for (const part of parts) part.release();
    }
    await assert.rejects(call("throw", new RangeError("too far")), new RangeError("too far"));
    await assert.rejects(call("missing"), shmError("NOT_FOUND"));
    await assert.rejects(call("echo\0more"), shmError("NOT_FOUND"));
    await assert.rejects(Array.fromAsync(service.stream("echo")), { name: "TypeError", message: /Use call\(\)/ });
    Service.remove(segment, "service");
    await server.finish();
    assertSound(segment);
  });

  it("hears that its caller has aborted, or was killed", async () => {
    using segment = Segment.temp();
    using service = Service.open(segment, "service");
    await using server = start("serve", segment);
    const controller = new AbortController();
    const rejection = assert.rejects(service.call("hang", 1, { signal: controller.signal }), { name: "AbortError" });
    assert.equal(await server.next(), "hanging");
    controller.abort();
    await rejection;
    assert.equal(await server.next(), "cancelled");

    await using caller = start("waits", segment, "1");
    assert.equal(await server.next(), "hanging");
    await caller.kill();
    assert.equal(await server.next(), "cancelled");
    Service.remove(segment, "service");
    await server.finish();
    assertSound(segment);
  });

  it("leaves a call and its Block to the next server when it is killed", async () => {
    using segment = Segment.temp();
    using service = Service.open(segment, "service");
    await using first = start("serve", segment);
    const answer = service.call("hang", segment.allocFrom("again"), { ...PATIENCE, attempts: 2 });
    await first.next();
    await using second = start("serve", segment);
    await first.kill();
    {
      using block = await answer;
      assert.equal(block.text(), "again");
    }
    Service.remove(segment, "service");
    await second.finish();
    assertSound(segment);
  });
});

describe(needs(POSIX_C, "a caller in C"), () => {
  it("gets the Blocks and errors of a JavaScript server", async () => {
    using segment = Segment.temp();
    using service = Service.open(segment, "service");
    await using _server = service.serve({
      join: (blocks) => segment.allocFrom(blocks.map((block) => block.text()).join("")),
      fail() {
        throw new RangeError("too far");
      },
    });
    await start("call_javascript", segment).finish();
    assertSound(segment);
  });

  for (const way of ["waits", "polls"]) {
    it(`gets PEER_DIED or another attempt if it ${way} while its JavaScript server is killed`, async () => {
      using segment = Segment.temp();
      await using once = start(way, segment, "1");
      await using twice = start(way, segment, "2");
      await using server = new Peer(OTHER_RUNTIME, new URL("peers.ts", import.meta.url), "hang", {
        name: segment.name,
      });
      await server.next();
      await server.next();
      await server.kill();
      assert.deepEqual(await once.result(), [PEER_DIED, 0]);
      using service = Service.open(segment, "service");
      await using _next = service.serve({ hang: (blocks) => blocks });
      assert.deepEqual(await twice.result(), [OK, 2]);
      assertSound(segment);
    });
  }
});
