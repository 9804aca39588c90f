import { spawn } from "node:child_process";
import { once } from "node:events";
import { get } from "node:http";
import { createServer } from "node:net";
import { Segment } from "../mod.ts";
import { assert, describe, it, until } from "./support/harness.ts";
import { FETCH_SERVER, needs, onLinux } from "./support/needs.ts";
import { commandFor, THIS_RUNTIME } from "./support/processes.ts";

const WORKERS = 3;
const CLIENTS = 8;
const PAGES = 10;
const LIMIT = 900;

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

async function startCluster() {
  const port = await freePort();
  const script = new URL("../examples/cluster/main.ts", import.meta.url);
  const [command, ...rest] = commandFor(THIS_RUNTIME, script, ["--allow-all"]);
  const env = { ...process.env, PORT: `${port}`, WORKERS: `${WORKERS}`, LIMIT: `${LIMIT}` };
  const main = spawn(command, rest, { env, stdio: ["ignore", "pipe", "inherit"] });
  // The workers share its output, so this waits for them too.
  const closed = once(main, "close");
  let output = "";
  main.stdout.on("data", (chunk) => output += chunk);
  return {
    port,
    workers: () => [...output.matchAll(/worker (\d+) is listening/g)].map(([, pid]) => Number(pid)),
    segmentName: () => output.match(/from segment (\S+)/)[1],
    async [Symbol.asyncDispose]() {
      main.kill();
      await closed;
    },
  };
}

/** On a connection of its own, so that any worker may get it. Null if that connection is cut. */
function request(port, path) {
  return new Promise((resolve) => {
    get({ host: "127.0.0.1", port, path, agent: false }, (response) => {
      const { statusCode: status, headers } = response;
      const [worker, remaining] = [headers["x-worker"], headers["ratelimit-remaining"]].map(Number);
      let body = "";
      response.on("data", (chunk) => body += chunk).on("error", () => resolve(null));
      response.on("end", () => resolve({ status, path, body, worker, remaining }));
    }).on("error", () => resolve(null));
  });
}

describe("the cluster example", () => {
  it(
    needs(
      [onLinux("a port that spreads connections over processes"), FETCH_SERVER],
      `on ${THIS_RUNTIME} keeps its count right and its cache warm when a worker is killed under load`,
    ),
    async () => {
      let segmentName;
      {
        await using cluster = await startCluster();
        await until(() => cluster.workers().length === WORKERS, "the workers listen");
        segmentName = cluster.segmentName();
        const answers = [];
        let sent = 0;
        const load = (total) =>
          Promise.all(Array.from({ length: CLIENTS }, async () => {
            // Neighbouring requests want the same page, so that workers miss it together.
            while (sent < total) answers.push(await request(cluster.port, `/page/${(sent++ >> 2) % PAGES}`));
          }));

        await load(100);
        const victim = Number(answers[0].body.match(/by worker (\d+)/)[1]);
        const loading = load(500);
        while (answers.length < 200) await new Promise(setImmediate);
        process.kill(victim, "SIGKILL");
        await loading;
        await until(() => cluster.workers().length === WORKERS + 1, "the worker is replaced");
        await load(LIMIT + 200);

        const served = answers.filter((answer) => answer?.status === 200);
        const refused = answers.filter((answer) => answer?.status === 429);
        const cut = answers.filter((answer) => answer === null).length;
        assert.equal(served.length + refused.length + cut, sent);
        // A request that died with its worker may have been counted, and each client had at most one there.
        assert.ok(served.length <= LIMIT && served.length >= LIMIT - Math.min(cut, CLIENTS), `${served.length} served`);
        assert.equal(new Set(served.map(({ remaining }) => remaining)).size, served.length);
        assert.ok(refused.length > 0);
        // A page says who rendered it and when, so a second rendering would differ.
        assert.equal(new Set(served.map(({ body }) => body)).size, PAGES);
        assert.ok(served.every(({ path, body }) => body.startsWith(`${path} `)));
        assert.deepEqual(new Set(served.map(({ worker }) => worker)), new Set(cluster.workers()));
      }
      await until(() => Segment.list().every(({ name }) => name !== segmentName), "the segment has gone", 5000);
    },
  );
});
