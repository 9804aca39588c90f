// A session server under wrk, beside the same server with its sessions in Redis.

import { execFile, spawnSync } from "node:child_process";
import { promisify } from "node:util";
import { startRedis } from "../support/caches.ts";
import { type Child, startChild } from "../support/child.ts";
import { inTurns, IS_QUICK } from "../support/comparison.ts";
import { projectPath } from "../support/runtimes.ts";
import { SESSION_COUNT } from "../support/sessions.ts";
import type { Row, Suite } from "../support/suites.ts";

const TITLE = "A session server under wrk: time for a request";

/** Nanoseconds for each request. */
async function load(server: Child, seconds: number): Promise<number> {
  const url = `http://127.0.0.1:${await server.ask("port")}`;
  const flags = ["-t1", "-c32", `-d${seconds}s`, "-s", projectPath("bench/support/sessions.lua")];
  const { stdout } = await promisify(execFile)("wrk", [...flags, url, "--", `${SESSION_COUNT}`]);
  const rate = Number(/^Requests\/sec:\s*(\S+)/m.exec(stdout)?.[1]);
  if (!(rate > 0) || /Non-2xx|Socket errors/.test(stdout)) throw new Error(`Some requests failed:\n${stdout}`);
  return 1e9 / rate;
}

async function* sessions(): AsyncGenerator<Row> {
  if (spawnSync("wrk", ["--version"]).error) return yield { name: TITLE, value: "left out: apt-get install wrk" };
  await using stack = new AsyncDisposableStack();
  const redis = stack.adopt(await startRedis(), async (redis) => void await redis?.stop());
  const servers: Child[] = [];
  for (const kind of redis === null ? ["SharedMap"] : ["SharedMap", "Redis", "RedisCache"]) {
    const server = await startChild("serveSessions", kind, redis?.url ?? "");
    servers.push(stack.adopt(server, async () => void await server.end()));
    if (!IS_QUICK) await load(server, 1);
  }
  const [map, plain, cached] = await inTurns(servers, (server) => load(server, IS_QUICK ? 1 : 2));
  const ours = { name: "SharedMap", values: map };
  if (redis === null) {
    return yield { title: TITLE, unit: "ns", series: [ours], missing: "Redis: apt-get install redis-server" };
  }
  const peer = { name: "Redis on loopback", values: plain };
  yield { title: TITLE, unit: "ns", series: [ours, peer] };
  yield { title: `${TITLE}, through RedisCache`, unit: "ns", series: [{ name: "RedisCache", values: cached }, peer] };
}

export const figures: Suite["figures"] = [sessions];
