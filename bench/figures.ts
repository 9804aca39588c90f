// Measurements that are not a loop to be timed: they need a kill, a pause or a full segment.

import { BufferPool, Channel, Segment } from "shmpool";
import { handOff } from "./comparisons/hand_off.ts";
import { startChild } from "./support/child.ts";

export interface Figure {
  name: string;
  value: string;
  /** Present if there is a target. */
  verdict?: { target: string; met: boolean };
}

const MiB = 1 << 20;
const GiB = 2 ** 30;

const sleep = (milliseconds: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, milliseconds));
const median = (values: number[]): number => values.toSorted((left, right) => left - right)[values.length >> 1];

function atMost(name: string, value: number, limit: number, unit: string): Figure {
  return {
    name,
    value: `${value.toPrecision(3)} ${unit}`,
    verdict: { target: `at most ${limit}`, met: value <= limit },
  };
}

/** Back-to-back hand-offs find the receiver still spinning. A pause before each finds it asleep. */
async function* handOffAsleep(): AsyncGenerator<Figure> {
  for (const [size, target] of [[64, 1], [MiB, 15], [8 * MiB, undefined]] as const) {
    const { title, contenders, close } = await handOff(size, 1);
    const times = contenders.map((): number[] => []);
    for (let round = 0; round < 600; round++) {
      for (const [index, { run }] of contenders.entries()) {
        await sleep(1);
        const start = performance.now();
        await run();
        times[index].push((performance.now() - start) * 1000);
      }
    }
    await close();
    const [ours, theirs] = times.map(median);
    yield {
      name: `${title}, receiver asleep`,
      value: `${ours.toFixed(0)} µs, socket ${theirs.toFixed(0)} µs: ${(theirs / ours).toFixed(1)}x`,
      verdict: target && { target: `${target}x`, met: theirs / ours >= target },
    };
  }
}

async function* idleWait(): AsyncGenerator<Figure> {
  using segment = Segment.temp();
  const channel = Channel.open(segment, "idle");
  const wait = channel.receive();
  // Lets the collector and the compiler finish with what came before.
  await sleep(1000);
  const before = process.cpuUsage();
  await sleep(3000);
  const { user, system } = process.cpuUsage(before);
  channel.end();
  await wait;
  yield atMost("CPU of a process that awaits a message", (user + system) / 30_000, 1, "%");
}

async function* recovery(): AsyncGenerator<Figure> {
  for (const [count, size] of [[1_000_000, GiB], [1_000_000, 64 * GiB], [1000, 64 * GiB]]) {
    const times: number[] = [];
    for (let round = 0; round < 3; round++) {
      using segment = Segment.temp({ size });
      await (await startChild("hoardBlocks", segment.name, count)).end("SIGKILL");
      const start = performance.now();
      const { blocks } = segment.recover();
      times.push(performance.now() - start);
      if (blocks !== count) throw new Error(`Recovered ${blocks} of ${count} blocks`);
    }
    yield atMost(`Recover ${count.toLocaleString("en")} blocks, ${size / GiB} GiB ceiling`, median(times), 50, "ms");
  }
}

async function* deathNotice(): AsyncGenerator<Figure> {
  using segment = Segment.temp();
  using pool = BufferPool.open(segment, "scarce", { maxBuffers: 1 });
  const times: number[] = [];
  for (let round = 0; round < 20; round++) {
    const child = await startChild("hoardBuffer", segment.name);
    const wait = pool.acquire(1);
    await sleep(round * 7);
    const start = performance.now();
    const ended = child.end("SIGKILL");
    (await wait).release();
    times.push(performance.now() - start);
    await ended;
  }
  yield atMost("From SIGKILL until a waiter has the buffer, worst of 20", Math.max(...times), 250, "ms");
}

function* memory(): Generator<Figure> {
  using empty = Segment.temp();
  yield atMost("Committed by an empty segment", empty.stats().committed / 1024, 1024, "KiB");
  const mixes = {
    "32 to 543 B": () => 32 + Math.random() * 512,
    "16 B to 1 MiB": () => 16 * 2 ** (Math.random() * 16),
  };
  for (const [mix, draw] of Object.entries(mixes)) {
    using segment = Segment.temp({ size: 256 * MiB });
    let payload = 0;
    for (let size; segment.raw.alloc(size = Math.floor(draw())) !== 0;) payload += size;
    const share = 100 * payload / segment.size;
    const name = `Payload in 256 MiB at the first refusal, ${mix}`;
    yield { name, value: `${share.toFixed(1)} %`, verdict: { target: "at least 80", met: share >= 80 } };
  }
}

export const FIGURES: (() => AsyncIterable<Figure> | Iterable<Figure>)[] = [
  idleWait,
  handOffAsleep,
  recovery,
  deathNotice,
  memory,
];
