import { Segment, Service } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";
import { importReleased } from "../support/released.ts";

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const forever = () => new Promise(() => {});

const handlers = {
  echo: (input) => input,
  pid: () => process.pid,
  /** Writes its attempt to the block, and waits to be killed unless this is the attempt `last`. */
  mark({ block, last }, { attempt }) {
    block.bytes[attempt - 1] = attempt;
    if (attempt === last) return block;
    report(attempt);
    return forever();
  },
  /** Keeps the thread busy until the block's first byte is set. */
  spin({ bytes }) {
    report("spinning");
    while (Atomics.load(bytes, 0) === 0);
  },
  async *oneItem() {
    yield 1;
    await forever();
  },
};

const chaosHandlers = {
  double: ({ id }) => 2 * id,
  async relay({ id, block }, { segment }) {
    if (id % 3 === 0) await sleep(1);
    return { block, twice: segment.allocFrom(block.text().repeat(2)) };
  },
  fail: ({ id }) => Promise.reject(Object.assign(new Error("asked for"), { code: id })),
  async *count({ id }, { segment }) {
    for (let index = 0; index < 12; index++) yield segment.allocFrom(`${id}.${index}`);
  },
};

function check(actual, expected) {
  if (actual !== expected) throw new Error(`got ${actual} in place of ${expected}`);
}

async function callOnce(segment, service, id) {
  const options = { attempts: 1 + id % 3, timeout: id % 7 === 0 ? 1 : undefined };
  if (id % 4 === 0) return check(await service.call("double", { id }, options), 2 * id);
  const input = { id, block: segment.allocFrom(`${id}`) };
  if (id % 4 === 1) {
    const result = await service.call("relay", input, options);
    using block = result.block, twice = result.twice;
    return check(block.text() + twice.text(), `${id}`.repeat(3));
  }
  if (id % 4 === 2) {
    return await service.call("fail", input, options).then(() => check("a result", "an error"), (error) => {
      if (error.code !== id) throw error;
    });
  }
  let index = 0;
  for await (using block of service.stream("count", input, options)) {
    check(block.text(), `${id}.${index++}`);
    if (id % 5 === 0) return;
  }
  check(index, 12);
}

await play({
  async serve({ name, concurrency }) {
    Service.open(Segment.open(name), "s").serve(handlers, { concurrency });
    report("ready");
    await go();
    process.exit(0);
  },

  /** Makes calls that each have a Block, and then waits to be killed. */
  call({ name, method, count }) {
    const segment = Segment.open(name);
    const service = Service.open(segment, "s");
    for (let index = 0; index < count; index++) service.call(method, segment.alloc(1));
    report("sent");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  },

  /** Ends by itself, with a server and a call that do not keep it alive. */
  async unreferenced({ name }) {
    const segment = Segment.open(name);
    const service = Service.open(segment, "own");
    service.serve({ ...handlers, forever }, { ref: false });
    service.call("forever", null, { ref: false, timeout: 100_000 });
    await sleep(5);
    return await service.call("echo", "done");
  },

  /** Only its server can keep it alive until the handler, which nobody wants any more, has ended. */
  full({ name }) {
    const service = Service.open(Segment.open(name), "own");
    const { promise, resolve } = Promise.withResolvers();
    const controller = new AbortController();
    const server = service.serve({
      linger(_, { signal }) {
        signal.onabort = () => setTimeout(resolve, 200, "done").unref();
        controller.abort();
        return promise;
      },
    }, { concurrency: 1 });
    service.call("linger", null, { signal: controller.signal }).catch(() => {});
    // A top-level await would itself keep the process alive.
    promise.then(report).then(() => server.close());
    return "started";
  },

  async bystander({ name }) {
    const { Segment, Channel } = await importReleased();
    const segment = Segment.open(name);
    report(Channel.remove(segment, "s"));
    for (let count = 0; count < 2; await sleep(5)) count += segment.recover().attachments;
    const problems = segment.verify();
    Channel.open(segment, "recovered");
    return problems;
  },

  serveChaos({ name }) {
    Service.open(Segment.open(name), "s").serve(chaosHandlers, { concurrency: 6 });
    report("ready");
    return forever();
  },

  /** Calls from eight loops until the flag is set. A call that never settles keeps it from ending. */
  async callChaos({ name, first }) {
    const segment = Segment.open(name);
    const [service, { bytes: flag }] = [Service.open(segment, "s"), segment.lookup("flag")];
    const counts = { answered: 0, TIMEOUT: 0, PEER_DIED: 0 };
    let id = first;
    report("ready");
    await Promise.all(Array.from({ length: 8 }, async () => {
      do {
        await callOnce(segment, service, id++).then(() => counts.answered++, (error) => {
          if (!(error.code in counts)) throw error;
          counts[error.code]++;
        });
      } while (Atomics.load(flag, 0) === 0);
    }));
    report({ ...counts, made: id - first });
    await go();
  },
});
