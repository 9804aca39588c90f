// Calls to one server in another process, beside pools of one worker thread and the IPC of `node:child_process`.

import { type CallRoute, ipcRoute, poolRoute, serviceRoute, socketRoute, threadRoute } from "../support/calls.ts";
import { isAsleep } from "../support/child.ts";
import {
  atMost,
  type Comparison,
  type Figure,
  inTurns,
  IS_QUICK,
  type Measurement,
  percentile,
  ROUNDS,
  showSize,
  sleep,
} from "../support/comparison.ts";
import type { Suite } from "../support/suites.ts";

const PAUSES_MAX = 5000;

async function openRoutes(atOnce: number): Promise<{ routes: CallRoute[]; missing: string | undefined }> {
  const routes = [await serviceRoute(), await poolRoute(), await ipcRoute("json"), await ipcRoute("advanced")];
  const absent = new Set<string>();
  for (const name of ["piscina", "tinypool"] as const) {
    for (const tasksPerWorker of new Set([1, atOnce])) {
      const route = await threadRoute(name, tasksPerWorker);
      if (route === null) absent.add(name);
      else routes.push(route);
    }
  }
  return { routes, missing: absent.size === 0 ? undefined : `${[...absent].join(" and ")}: does not run here` };
}

async function callInTurn({ add }: CallRoute, count: number, times?: number[]): Promise<number> {
  for (let a = 0; a < count; a++) {
    const start = times === undefined ? 0 : performance.now();
    if (await add({ a, b: 1 }) !== a + 1) throw new Error(`Call ${a} got another's answer`);
    times?.push((performance.now() - start) * 1e6);
  }
  return count;
}

/** Each of `atOnce` loops sends its next call when the last is answered. */
async function callAtOnce(route: CallRoute, atOnce: number, count: number, times?: number[]): Promise<number> {
  return (await Promise.all(Array.from({ length: atOnce }, () => callInTurn(route, count / atOnce, times)))).length;
}

const titleOf = (atOnce: number): string => `A small call, ${atOnce === 1 ? "one at a time" : `${atOnce} at once`}`;

async function small(atOnce: number, target: number): Promise<Comparison> {
  const { routes, missing } = await openRoutes(atOnce);
  const batch = atOnce === 1 ? 256 : 2048;
  return {
    title: titleOf(atOnce),
    batch,
    missing,
    roundTime: 150,
    contenders: routes.map((route) => ({
      name: route.name,
      way: route.way,
      target: route.name === "piscina" ? target : undefined,
      run: () => callAtOnce(route, atOnce, batch),
    })),
    close: async () => void await Promise.all(routes.map((route) => route.close())),
  };
}

async function withBlock(): Promise<Comparison> {
  const { segment, service, close } = await serviceRoute();
  const batch = 256;
  return {
    title: `A call that takes and returns a Block of ${showSize(64 << 20)}`,
    batch,
    contenders: [64 << 20, 64].map((size, index) => {
      let block = segment.alloc(size);
      return {
        name: index === 0 ? "Service" : `one of ${showSize(size)}`,
        limit: index === 0 ? undefined : 1.5,
        async run() {
          for (let count = 0; count < batch; count++) {
            block.bytes[0] = count;
            block = await service.call("touch", { block });
            if (block.bytes[size - 1] !== count) throw new Error(`Call ${count} did not reach its block`);
          }
          return batch;
        },
      };
    }),
    close: async () => void await close(),
  };
}

/** The percentiles are of all rounds together. Of a peer's ways, the one with the best median is shown. */
function* percentiles(title: string, routes: CallRoute[], times: number[][], target?: number): Generator<Measurement> {
  const timed = routes.map(({ name, way }, index) => ({ name, way, all: times[index] }));
  const best = [...Map.groupBy(timed, ({ name }) => name).values()]
    .map((ways) => ways.sort((left, right) => percentile(left.all, 0.5) - percentile(right.all, 0.5))[0]);
  for (const rank of [50, 99]) {
    const series = best.map(({ name, way, all }, index) => ({
      name,
      way,
      values: [percentile(all, rank / 100)],
      target: rank === 50 && index > 0 ? target : undefined,
    }));
    yield { title: `${title}, p${rank}`, unit: "ns", series };
  }
}

async function* latency(atOnce: number): AsyncGenerator<Measurement> {
  const { routes } = await openRoutes(atOnce);
  // One pause delays all the calls that are out, so with many at once it takes more calls to see past the longest.
  const count = IS_QUICK ? 128 : atOnce === 1 ? 1024 : 8192;
  const isOurs = ({ name }: CallRoute): boolean => name === "Service" || name === "WorkerPool";
  // The warm-up is timed too, or the engine would compile the loop anew during the first round.
  const warmUpCount = IS_QUICK ? 128 : 1024;
  for (const route of routes) await callAtOnce(route, atOnce, (isOurs(route) ? 64 : 4) * warmUpCount, []);
  const times = routes.map((): number[] => []);
  await inTurns(routes, (route) => callAtOnce(route, atOnce, count, times[routes.indexOf(route)]));
  await Promise.all(routes.map((route) => route.close()));
  yield* percentiles(titleOf(atOnce), routes, times);
}

async function timeWaking(route: CallRoute): Promise<number> {
  for (let pause = 0; pause < PAUSES_MAX; pause++) {
    await sleep(1);
    if (!isAsleep(route.child!)) continue;
    const times: number[] = [];
    await callInTurn(route, 1, times);
    return times[0];
  }
  throw new Error(`The server behind the ${route.name} never fell asleep`);
}

async function* idle(): AsyncGenerator<Measurement | Figure> {
  const routes = [await serviceRoute(), await socketRoute()];
  const trips = IS_QUICK ? 40 : 200;
  for (const route of routes) await callInTurn(route, 25 * trips);
  await inTurns(routes, timeWaking, trips);
  yield* percentiles("A small call, server asleep", routes, await inTurns(routes, timeWaking, ROUNDS * trips), 1);
  const rest = IS_QUICK ? 300 : 3000;
  const before = Number(await routes[0].child!.ask(""));
  await sleep(rest);
  const used = Number(await routes[0].child!.ask("")) - before;
  await Promise.all(routes.map((route) => route.close()));
  yield atMost("CPU of an idle server", used / rest / 10, 1, "%");
}

async function* death(): AsyncGenerator<Figure> {
  const times: number[] = [];
  for (let round = 0; round < (IS_QUICK ? 1 : 10); round++) {
    const { segment, service, child } = await serviceRoute();
    const failure = service.call("hang").catch((error) => error.code);
    await service.call("add", { a: 1, b: 1 });
    await sleep(8 * round);
    const start = performance.now();
    child!.end("SIGKILL");
    if (await failure !== "PEER_DIED") throw new Error(`The call ended with ${await failure}`);
    times.push(performance.now() - start);
    segment.close();
  }
  yield atMost("From a server's SIGKILL to PEER_DIED, the longest of 10", Math.max(...times), 250, "ms");
}

export const comparisons: Suite["comparisons"] = [() => small(1, 20), () => small(64, 40), withBlock];
export const figures: Suite["figures"] = [() => latency(1), () => latency(64), idle, death];
