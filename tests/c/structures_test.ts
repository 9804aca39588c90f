import { native } from "../../lib/ffi/native.ts";
import { decodeSettings, encodeSettings } from "../../lib/pool/settings.ts";
import { BufferPool, Channel, Segment, SharedCache, Topic } from "../../mod.ts";
import { assert, assertSound, describe, it, KiB } from "../support/harness.ts";
import { needs, POSIX_C } from "../support/needs.ts";
import { OTHER_RUNTIME, Peer } from "../support/processes.ts";
import { rolesOf } from "./support.ts";

const start = rolesOf("structures");
const PATIENCE = { timeout: 30_000 };

describe(needs(POSIX_C, "a pool in C"), () => {
  it("does what the header says, and is made with the defaults of JavaScript", async () => {
    using segment = Segment.temp();
    await start("pool_contract", segment).finish();
    // Options that differ from the stored ones would be refused.
    const defaults = decodeSettings(encodeSettings({}, native.shm_cpu_count()));
    BufferPool.open(segment, "plain", { ...defaults, create: false }).close();
    assertSound(segment);
  });

  it("waits for the buffers that JavaScript releases", async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "pool", { maxBuffers: 2 });
    using out = Channel.open(segment, "out");
    await using peer = start("send_buffers", segment);
    for (let number = 0; number < 500; number++) {
      using buffer = await out.receive(PATIENCE);
      assert.deepEqual([...buffer.bytes], [number & 255, number >> 8, 0, 0]);
    }
    await peer.finish();
    assert.ok(pool.stats().hits >= 490);
    assertSound(segment);
  });
});

describe(needs(POSIX_C, "a topic in C"), () => {
  it("does what the header says", async () => {
    using segment = Segment.temp();
    await start("topic_contract", segment).finish();
    assert.ok(Topic.remove(segment, "topic"));
    assertSound(segment);
  });

  it("gets every message of JavaScript, and publishes to every subscriber", async () => {
    using segment = Segment.temp();
    using source = Topic.open(segment, "in", { capacity: 2 });
    using out = Topic.open(segment, "out", { capacity: 2 });
    const readers = [out.subscribe(), out.subscribe()].map(async (subscription) => {
      const texts = [];
      for await (using message of subscription) texts.push(message.text());
      return texts;
    });
    await using peer = start("relay_topic", segment);
    await peer.next();
    const texts = Array.from({ length: 300 }, (_, number) => `message ${number}`);
    for (const text of texts) await source.publish(text, PATIENCE);
    source.end();
    await peer.finish();
    assert.deepEqual(await Promise.all(readers), [texts, texts]);
    assertSound(segment);
  });
});

describe(needs(POSIX_C, "a cache in C"), () => {
  it("shares keys, values and time limits with JavaScript", async () => {
    using segment = Segment.temp();
    using cache = SharedCache.open(segment, "cache", { maxBytes: 64 * KiB });
    cache.set("clé", "from JavaScript");
    await using peer = start("use_cache", segment);
    await peer.next();
    const bytes = Uint8Array.of(255, 0);
    assert.deepEqual(new Set(cache.keys()), new Set(["text", bytes]));
    assert.deepEqual([cache.getText("text"), cache.getText(bytes), cache.ttl(bytes)], ["from C", "", Infinity]);
    assert.ok(cache.ttl("text") > 3_000_000 && cache.ttl("text") <= 3_600_000);
    using own = SharedCache.open(segment, "own");
    SharedCache.open(segment, "default", { create: false, maxBytes: own.maxBytes }).close();
    SharedCache.remove(segment, "cache");
    peer.go();
    await peer.finish();
    assertSound(segment);
  });
});

describe(needs(POSIX_C, "a C process that a killed peer was in the way of"), () => {
  for (const operation of ["acquire", "publish"]) {
    for (const way of ["tries", "waits", "polls"]) {
      it(`can ${operation} if it ${way}`, async () => {
        using segment = Segment.temp();
        await using holder = start("hold", segment);
        await holder.next();
        await using peer = start(operation, segment, way);
        await peer.next();
        await holder.kill();
        peer.go();
        await peer.finish();
        assertSound(segment);
      });
    }
  }
});

describe(needs(POSIX_C, "shmpool_watch"), () => {
  it("serves a channel and a topic at once, and its descriptor is closed with the segment", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "in");
    using topic = Topic.open(segment, "in");
    using out = Channel.open(segment, "out");
    await using peer = start("echo", segment);
    await peer.next();
    for (let number = 0; number < 3000; number++) {
      if (number % 3 === 0) topic.publishSync(String(number));
      else channel.sendSync(String(number));
      using answer = out.receiveSync(PATIENCE);
      assert.equal(answer.text(), String(number));
    }
    channel.end();
    topic.end();
    await peer.finish();
    assertSound(segment);
  });

  it("reports a message that arrives just as a receive gives up", async () => {
    using segment = Segment.temp();
    await start("rally", segment).finish();
  });

  it("leaves the descriptor unreadable until something happens", async () => {
    using segment = Segment.temp();
    await start("stay_quiet", segment).finish();
  });

  it("notices that a JavaScript producer was killed", async () => {
    using segment = Segment.temp();
    await using producer = new Peer(OTHER_RUNTIME, new URL("peers.ts", import.meta.url), "produce", {
      name: segment.name,
    });
    await producer.next();
    await using peer = start("outlive_producer", segment);
    await peer.next();
    await producer.kill();
    await peer.finish();
  });
});
