// The session server of docs/recipes.md, with its sessions in a map, in Redis, or in Redis behind a RedisCache.

import { Hono } from "hono";
import { getCookie } from "hono/cookie";
import { Segment, SharedMap } from "shmpool";
import { RedisCache, type RedisClient } from "shmpool/redis";
import { onRequest } from "./child.ts";
import { IS_BUN, sleep } from "./comparison.ts";

export const SESSION_COUNT = 10_000;
const TTL = 3_600_000;

type Client = RedisClient & { get(key: string): Promise<string | null> };
declare const Bun: { RedisClient: new (url: string) => Client; serve(options: object): { port: number } };

function sessionOf(index: number): object {
  return {
    id: crypto.randomUUID(),
    userId: 100_000 + index,
    name: `User number ${index}`,
    roles: ["reader", "editor"],
    createdAt: Date.now() + index,
    isVerified: index % 2 === 0,
    visits: index,
  };
}

async function openSessions(kind: string, url: string): Promise<(id: string) => unknown> {
  const ids = Array.from({ length: SESSION_COUNT }, (_, index) => `${index}`);
  const segment = Segment.temp();
  if (kind === "SharedMap") {
    const sessions = SharedMap.open(segment, "sessions");
    for (const id of ids) sessions.set(id, sessionOf(Number(id)), { ttl: TTL });
    return (id) => sessions.get(id);
  }
  const client: Client = IS_BUN ? new Bun.RedisClient(url) : new (await import("ioredis")).Redis(url);
  // Each server has keys of its own, so that filling one does not empty the other's cache.
  const cache = RedisCache.open(segment, kind, client, IS_BUN ? { url } : {});
  await Promise.all(ids.map((id) => cache.set(id, JSON.stringify(sessionOf(Number(id))), { ttl: TTL })));
  if (kind === "Redis") {
    cache.close();
    return async (id) => JSON.parse(await client.get(`Redis:${id}`) ?? "null");
  }
  for (let tries = 0; !cache.connected; await sleep(10)) {
    if (++tries > 1000) throw new Error("The cache is not connected");
  }
  await Promise.all(ids.map((id) => cache.get(id)));
  return async (id) => JSON.parse(await cache.get(id) ?? "null");
}

/** Answers any request on standard input with its port. */
export async function serveSessions(kind: string, url: string): Promise<void> {
  const find = await openSessions(kind, url);
  const app = new Hono().get("/me", (c): Response | Promise<Response> => {
    const answer = (session: unknown): Response => session ? c.json(session) : c.text("Log in first", 401);
    const found = find(getCookie(c, "session") ?? "");
    return found instanceof Promise ? found.then(answer) : answer(found);
  });
  const address = { hostname: "127.0.0.1", port: 0 };
  const { port } = IS_BUN
    ? Bun.serve({ ...address, fetch: app.fetch })
    : Deno.serve({ ...address, onListen() {} }, app.fetch).addr;
  onRequest(() => port);
}
