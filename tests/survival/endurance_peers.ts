// Each role does its work in equal stretches, and reports what the process uses after each.

import assert from "node:assert/strict";
import { BufferPool, Channel, Segment } from "../../mod.ts";
import { play, report } from "../support/peer.ts";
import { Random } from "./random.ts";
import { measure } from "./resources.ts";
import { LIVENESS_INTERVAL } from "./support.ts";

const STRETCH_COUNT = 10;

async function inStretches(count, work) {
  for (let stretch = 0; stretch < STRETCH_COUNT; stretch++) {
    let late = 0;
    for (let index = 0; index < count / STRETCH_COUNT; index++) {
      const started = performance.now();
      await work(index);
      if (performance.now() - started >= LIVENESS_INTERVAL) late++;
    }
    report({ ...await measure(), late });
  }
  return "done";
}

await play({
  cycles({ name, count }) {
    // Views outlive their segments, and must stay harmless.
    let stale = new Uint8Array(1);
    return inStretches(count, async (index) => {
      using segment = Segment.open(name, { checked: index % 8 === 7 });
      const channel = Channel.open(segment, "messages");
      const pool = BufferPool.open(segment, "buffers", { trimInterval: 1000 });
      const buffer = pool.acquireSync(5000);
      // Rarely, because touching one costs a page table.
      if (index % 200 === 1) assert.equal(stale[0], 0);
      stale = buffer.bytes.fill(1);
      // Often with a sleep, which takes a thread and a socket in Bun.
      const received = index % 4 === 0 ? channel.receive() : null;
      channel.sendSync(buffer);
      (await (received ?? channel.receive())).release();
    });
  },

  /** The waker shares the thread, so no spin can succeed: every one of these waits goes to the sleeper. */
  async wakeUps({ name, count }) {
    using waiting = Segment.open(name);
    using waking = Segment.open(name);
    const both = (open) => [open(waiting), open(waking)];
    const [inbox, outbox] = both((segment) => Channel.open(segment, "messages", { capacity: 1 }));
    const [wanted, hoarded] = both((segment) => BufferPool.open(segment, "buffers", { maxBuffers: 1 }));
    const flag = waiting.alloc(8);
    const switcher = waking.retain(flag.handle);
    const signal = new AbortController().signal;
    const ways = [
      () => [inbox.receive({ signal }), () => outbox.sendSync(waking.alloc(8))],
      () => {
        outbox.sendSync(waking.alloc(8));
        return [inbox.send(waiting.alloc(8)).then(() => inbox.tryReceive()), () => outbox.tryReceive().release()];
      },
      () => {
        const buffer = hoarded.acquireSync(64);
        return [wanted.acquire(64), () => buffer.release()];
      },
      (index) => [flag.waitFor(100 + index), () => switcher.state = 100 + index],
    ];
    const random = new Random(1);
    return await inStretches(count, async (index) => {
      const [woken, wake] = ways[index % ways.length](index);
      // At once races the sleeper on its way into the kernel; a turn later it is usually there.
      if (random.oneIn(2)) wake();
      else setImmediate(wake);
      (await woken)?.release();
    });
  },

  async ask({ name, count }) {
    using segment = Segment.open(name);
    const [requests, answers] = ["requests", "answers"].map((title) => Channel.open(segment, title));
    // Not counted: the first answer waits for the partner to start, which can pass for a late wake-up.
    requests.sendSync("hello");
    (await answers.receive()).release();
    const result = await inStretches(count, async (index) => {
      requests.sendSync(String(index));
      using answer = await answers.receive();
      assert.equal(answer.text(), String(index));
    });
    requests.end();
    return result;
  },

  /** Answers after a delay that lands before, at and after the moment when the asker stops spinning. */
  answer({ name }) {
    using segment = Segment.open(name);
    const [requests, answers] = ["requests", "answers"].map((title) => Channel.open(segment, title));
    const random = new Random(2);
    for (let request; (request = requests.receiveSync()) !== null;) {
      for (const end = performance.now() + random.below(150) / 1000; performance.now() < end;);
      answers.sendSync(request);
    }
  },
});
