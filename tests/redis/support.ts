// A throwaway Redis on loopback, and segments that stand for machines.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { Segment } from "../../mod.ts";
import { itWith, redisServer, starter } from "../survival/support.ts";
import { connect } from "./clients.ts";

export const start = starter(new URL("peers.ts", import.meta.url));
const REDIS = redisServer();

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

/** It has a password, so that every connection of the library has to log in, and writes nothing to disk. */
async function startRedis(prefix) {
  const port = await freePort();
  let child, closed;
  const server = {
    url: `redis://:p%40ss@127.0.0.1:${port}`,
    async start() {
      const settings = ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--requirepass", "p@ss"];
      const [command, ...rest] = [...prefix, "redis-server", ...settings, "--enable-debug-command", "local"];
      child = spawn(command, rest, { stdio: ["ignore", "pipe", "inherit"] });
      closed = once(child, "close");
      let log = "";
      await new Promise((resolve, reject) => {
        child.stdout.on("data", (chunk) => (log += chunk).includes("Ready to accept connections") && resolve());
        closed.then(() => reject(new Error(`redis-server ended before it was ready:\n${log}`)));
      });
    },
    signal: (name) => process.kill(child.pid, name),
    async kill() {
      if (child.exitCode === null && child.signalCode === null) server.signal("SIGKILL");
      await closed;
    },
  };
  await server.start();
  return server;
}

/**
 * Runs scenarios side by side, because they mostly wait. Each has a server of its own, a plain client of it, and a
 * stack for what it opens. `warnings` has those of all of them.
 */
export function itWithRedis(title, scenarios) {
  itWith(REDIS, title, async ({ prefix }) => {
    const [warn, warnings] = [console.warn, []];
    console.warn = (...parts) => warnings.push(parts.at(-1));
    const run = async ([name, body]) => {
      await using stack = new AsyncDisposableStack();
      const server = stack.adopt(await startRedis(prefix), (server) => server.kill());
      const client = async (kind, settings) => stack.use(await connect(kind, server.url, settings));
      const machine = () => stack.use(Segment.temp());
      const startAnother = async () => stack.adopt(await startRedis(prefix), (other) => other.kill());
      try {
        await body({ server, plain: await client("ioredis"), client, machine, stack, warnings, startAnother });
      } catch (cause) {
        throw new Error(`${name}: ${cause?.stack ?? cause}`, { cause });
      }
    };
    const results = await Promise.allSettled(Object.entries(scenarios).map(run));
    console.warn = warn;
    const failures = results.filter(({ status }) => status === "rejected").map(({ reason }) => reason.message);
    if (failures.length > 0) throw new Error(failures.join("\n\n"));
  });
}

/** The scenarios, once for each kind of client. */
export function forEach(kinds, scenarios) {
  return Object.fromEntries(
    kinds.flatMap((kind) =>
      Object.entries(scenarios).map(([name, body]) => [`${name}, with ${kind}`, (world) => body(world, kind)])
    ),
  );
}
