// Runs the programs of docs/recipes.md and docs/redis.md as the pages show them, on Deno and Bun side by side.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { fileURLToPath, pathToFileURL } from "node:url";
import { Queue, Segment } from "../../mod.ts";
import { itWithRedis } from "../redis/support.ts";
import { assert, describe, freshName, it, until } from "../support/harness.ts";
import { FETCH_SERVER, need, needs } from "../support/needs.ts";
import { commandFor, Peer, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { IS_WINE } from "../support/system.ts";
import { examplesOf, read, ROOT } from "./pages.ts";

const RECIPES = examplesOf("docs/recipes.md");
const [SESSIONS, LIMITER, CHAT, PRODUCER, WORKER, MATRIX] = RECIPES;

/** Processes that share a segment of their own. */
function machine(environment = {}) {
  const stack = new AsyncDisposableStack();
  const { name } = stack.use(freshName());
  const folder = stack.adopt(mkdtempSync(`${tmpdir()}/shmpool-test-`), (path) => rmSync(path, { recursive: true }));
  function save(code) {
    const file = `${folder}/${crypto.randomUUID()}.ts`;
    writeFileSync(file, code);
    return file;
  }
  return {
    name,
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
    /** The address of one server on each runtime. */
    serve: (code) =>
      Promise.all(RUNTIMES.map(async (runtime) => {
        const options = { flags: ["--allow-all"], env: { SEGMENT: name } };
        const peer = new Peer(
          runtime,
          new URL("recipes_peers.ts", import.meta.url),
          "serve",
          { file: pathToFileURL(save(code)).href },
          options,
        );
        return `127.0.0.1:${await stack.use(peer).next()}`;
      })),
    run(runtime, code) {
      const flags = ["--allow-all", `--config=${fileURLToPath(new URL("deno.json", ROOT))}`];
      const [command, ...rest] = commandFor(runtime, save(code), flags);
      const env = { ...process.env, ...environment, SEGMENT: name, NO_COLOR: "1" };
      const child = spawn(command, rest, { env, stdio: ["ignore", "pipe", "pipe"], timeout: 60_000 });
      const closed = once(child, "close");
      stack.defer(() => (child.kill("SIGKILL"), closed));
      const program = {
        stdout: "",
        stderr: "",
        async result() {
          assert.equal((await closed)[0], 0, program.stderr);
          return program.stdout;
        },
      };
      for (const stream of ["stdout", "stderr"]) child[stream].on("data", (chunk) => program[stream] += chunk);
      return program;
    },
  };
}

async function request(address, path, options) {
  const response = await fetch(`http://${address}${path}`, options);
  return { status: response.status, headers: response.headers, text: await response.text() };
}

describe("the recipes", () => {
  it("are all run here", () => assert.deepEqual([RECIPES.length, examplesOf("docs/redis.md").length], [6, 2]));

  // `deno check --doc-only` moves a default export above what it uses, and then finds fault with that.
  if (THIS_RUNTIME === "deno") {
    it(needs(need("junctions, which Wine lacks", () => !IS_WINE), "pass the type checker"), () => {
      using stack = new DisposableStack();
      const folder = stack.adopt(mkdtempSync(`${tmpdir()}/shmpool-test-`), (path) => rmSync(path, { recursive: true }));
      const path = (name) => fileURLToPath(new URL(name, ROOT));
      symlinkSync(path("node_modules"), `${folder}/node_modules`, "junction");
      const { compilerOptions } = JSON.parse(read("deno.json"));
      const config = {
        compilerOptions,
        imports: { shmpool: new URL("mod.ts", ROOT).href },
        nodeModulesDir: "manual",
        lock: false,
      };
      writeFileSync(`${folder}/deno.json`, JSON.stringify(config));
      writeFileSync(`${folder}/package.json`, JSON.stringify({ type: "module", dependencies: { hono: "*" } }));
      const files = [...read("docs/recipes.md").matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], index) => {
        writeFileSync(`${folder}/${index}.ts`, code);
        return `${index}.ts`;
      });
      const { status, stderr } = spawnSync(process.execPath, ["check", ...files], { cwd: folder, encoding: "utf8" });
      assert.equal(status, 0, stderr);
    });
  }

  it(needs(FETCH_SERVER, "share sessions"), async () => {
    await using here = machine();
    const servers = await here.serve(SESSIONS);
    for (const [one, other] of [servers, servers.toReversed()]) {
      assert.equal((await request(one, "/me")).status, 401);
      const login = await request(one, "/login/ada", { method: "POST" });
      const headers = { cookie: login.headers.get("set-cookie").split(";")[0] };
      assert.equal(JSON.parse((await request(other, "/me", { headers })).text).user, "ada");
      assert.equal((await request(one, "/logout", { method: "POST", headers })).status, 204);
      assert.equal((await request(other, "/me", { headers })).status, 401);
    }
  });

  it(needs(FETCH_SERVER, "limit a client over all servers"), async () => {
    await using here = machine();
    const servers = await here.serve(LIMITER);
    const answers = await Promise.all(Array.from({ length: 120 }, (_, index) => request(servers[index % 2], "/")));
    const { 200: served, 429: refused } = Object.groupBy(answers, ({ status }) => status);
    assert.deepEqual([served.length, refused.length], [100, 20]);
    for (const { headers } of refused) assert.match(headers.get("retry-after"), /^([1-9]|[1-5]\d|60)$/);
  });

  it(needs(FETCH_SERVER, "broadcast to the sockets of all servers"), async () => {
    await using here = machine();
    const servers = await here.serve(CHAT);
    const clients = await Promise.all([...servers, ...servers].map(async (address) => {
      const [socket, seen] = [new WebSocket(`ws://${address}/chat`), []];
      socket.onmessage = ({ data }) => seen.push(data);
      await once(socket, "open");
      return { socket, seen };
    }));
    const leave = ({ socket }) => (socket.close(), once(socket, "close"));
    await Promise.all(clients.splice(2).map(leave));
    for (const [index, { socket }] of clients.entries()) socket.send(`from ${index}`);
    await until(() => clients.every(({ seen }) => seen.length === 2), "all have both messages");
    assert.deepEqual([clients[0].seen.toSorted(), clients[0].seen], [["from 0", "from 1"], clients[1].seen]);
    await Promise.all(clients.map(leave));
  });

  it("run each job once, and set aside one that keeps failing", async () => {
    await using here = machine();
    await Promise.all(RUNTIMES.map((runtime) => here.run(runtime, PRODUCER).result()));
    const workers = RUNTIMES.map((runtime) => here.run(runtime, WORKER));
    using segment = Segment.open(here.name);
    using dead = Queue.open(segment, "mail.dead");
    const lines = (stream) => workers.flatMap((worker) => worker[stream].match(/.+\n/g) ?? []).sort();
    await until(() => dead.length === 2 && lines("stdout").length === 4 && lines("stderr").length === 6, "all is done");
    assert.deepEqual(lines("stdout"), ["ada", "ada", "grace", "grace"].map((name) => `sent to ${name}@example.com\n`));
  });

  it("build the matrix once", async () => {
    await using here = machine();
    const outputs = await Promise.all(RUNTIMES.map((runtime) => here.run(runtime, MATRIX).result()));
    // The last row runs from 96 to 607.
    assert.deepEqual(outputs.sort(), ["179968\n", "building\n179968\n"]);
  });

  itWithRedis("reach other machines", {
    async "the cache"({ server, plain }) {
      await using here = machine({ REDIS_URL: server.url });
      const [code] = examplesOf("docs/redis.md");
      const outputs = await Promise.all(RUNTIMES.map((runtime) => here.run(runtime, code).result()));
      assert.deepEqual([...outputs, `${await plain.send("GET", "users:42")}\n`], Array(3).fill('{"name":"Ada"}\n'));
    },
    async "the relay"({ server, plain }) {
      await using here = machine({ REDIS_URL: server.url });
      await using there = machine({ REDIS_URL: server.url });
      const [, code] = examplesOf("docs/redis.md");
      const first = here.run("deno", code);
      await until(async () => (await plain.send("PUBSUB", "CHANNELS")).length === 1, "the first one listens");
      there.run("bun", code);
      await until(() => first.stdout === "Hello\nHello\n", "it has both greetings");
    },
  });
});
