import { BufferPool, BytesView, Channel, Segment, t } from "../mod.ts";
import { go, play, report } from "./support/peer.ts";

await play({
  async race({ name }) {
    report("ready");
    await go();
    const segment = Segment.open(name);
    const channel = Channel.open(segment, "arrivals");
    channel.sendSync(String(process.pid));
    report(segment.created);
    // Stay, or a slow racer would rightly create the segment again.
    await go();
  },

  invertPublished({ name }) {
    using segment = Segment.open(name, { create: false });
    using block = segment.lookup("picture");
    block.bytes.set(block.bytes.map((byte) => byte ^ 255));
    block.transition(1, 100);
    return block.handle;
  },

  decodePublished({ name }) {
    using segment = Segment.open(name, { create: false });
    using block = segment.lookup("text");
    using view = BytesView.wrap(block.clone());
    const Text = t.string(block.size);
    const consume = () => {
      using copy = view.clone();
      return copy.getString(block.size);
    };
    let longest = 0;
    for (const decode of [() => block.text(), () => view.text(), consume, () => block.read(Text)]) {
      for (let read = 0; read < 15_000_000; read += block.size) longest = Math.max(longest, decode().length);
    }
    return longest;
  },

  transferAndExit({ name }) {
    return Segment.open(name).allocFrom("left behind").transfer();
  },

  async releaseReceived({ name }) {
    using segment = Segment.open(name);
    for await (using block of Channel.open(segment, "buffers")) {
      report(block.size);
      await go();
    }
  },

  async produce({ name, id, count, blocking }) {
    using segment = Segment.open(name);
    using pool = BufferPool.open(segment, "buffers");
    using channel = Channel.open(segment, "numbers");
    for (let index = 0; index < count; index++) {
      const block = blocking ? pool.acquireSync(8) : await pool.acquire(8);
      block.view(Uint32Array).set([id, index]);
      if (blocking) channel.sendSync(block);
      else await channel.send(block);
    }
  },

  async consume({ name, blocking }) {
    using segment = Segment.open(name);
    using channel = Channel.open(segment, "numbers");
    const seen = {};
    while (true) {
      using block = blocking ? channel.receiveSync() : await channel.receive();
      if (block === null) return seen;
      const [id, index] = block.view(Uint32Array);
      (seen[id] ??= []).push(index);
    }
  },

  async waitForState({ name, handle, blocking }) {
    using segment = Segment.open(name);
    using block = segment.retain(handle);
    report("waiting");
    if (blocking) block.waitForSync(50);
    else await block.waitFor(50);
    return block.text();
  },

  leaveOpen({ name, how }) {
    const segment = Segment.open(name);
    segment.alloc(100);
    BufferPool.open(segment, "buffers", { trimInterval: 10 }).acquireSync(100);
    report(segment.created);
    if (how === "exit") process.exit(0);
    if (how === "throw") setTimeout(() => JSON.parse("on purpose"));
  },

  async awaitOneMessage({ name }) {
    const channel = Channel.open(Segment.open(name), "one");
    // Not awaited: only the pending wait can keep the process alive.
    channel.receive().then((block) => report(block.text()));
    await null;
    return "waiting";
  },

  async cancelWait({ name }) {
    const channel = Channel.open(Segment.open(name), "one");
    const controller = new AbortController();
    setTimeout(() => controller.abort(), 20);
    return await channel.receive({ signal: controller.signal }).catch((error) => error.name);
  },

  async sendAtTheLastMoment({ name }) {
    const channel = Channel.open(Segment.open(name), "one", { capacity: 1 });
    channel.sendSync("first");
    const segment = channel.provider;
    const block = segment.alloc(1);
    const watched = block.waitFor(50).catch((error) => error.code);
    let reads = 0;
    await channel.send(block, {
      // The second read comes after the spin, and so makes room as a peer could just before the sleep.
      get signal() {
        if (++reads === 2) channel.tryReceive();
        return undefined;
      },
    });
    return await watched;
  },

  loadsLazily() {
    const maps = () => process.getBuiltinModule("node:fs").readFileSync("/proc/self/maps", "utf8");
    const before = maps().includes("libshmpool");
    Segment.temp().close();
    return [before, maps().includes("libshmpool")];
  },

  async withWorker({ name, leaveRunning }) {
    const worker = new Worker(new URL("./support/echo_worker.ts", import.meta.url), { type: "module" });
    const segment = Segment.open(name);
    worker.postMessage(name);
    await Channel.open(segment, "requests").send("ping");
    const answer = (await Channel.open(segment, "answers").receive()).text();
    if (!leaveRunning) worker.terminate();
    report(answer);
    if (leaveRunning) process.exit(0);
  },

  async exitWhileWorkerCloses({ name }) {
    const flag = new Int32Array(new SharedArrayBuffer(4));
    new Worker(new URL("./support/closing_worker.ts", import.meta.url), { type: "module" }).postMessage({ name, flag });
    while (Atomics.load(flag, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
    process.exit(0);
  },
});
