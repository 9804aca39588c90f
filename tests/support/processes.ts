// Starts real Deno, Bun and Node processes for tests. Each runs one role from a `*_peers.ts` file and
// reports in lines of JSON.

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { IS_WINDOWS, IS_WINE, ownErrors, tool } from "./system.ts";

export const THIS_RUNTIME = "Bun" in globalThis ? "bun" : "Deno" in globalThis ? "deno" : "node";
/** Node's partner is Deno, unless `npm run test:node` asks for Bun. */
export const OTHER_RUNTIME = { deno: "bun", bun: "deno" }[THIS_RUNTIME] ?? process.env.SHMPOOL_TEST_PARTNER ?? "deno";
/** The two runtimes that tests mix. Node is one of them only when it runs the tests, so `npm test` never needs it. */
export const RUNTIMES = THIS_RUNTIME === "node" ? ["node", OTHER_RUNTIME] : ["deno", "bun"];

/** In Wine each operation on a file is a request to one server. */
const LINE_TIMEOUT = IS_WINE ? 240_000 : 60_000;

/** The command that runs a script. Deno gets the one permission that shmpool needs, and `flags`. */
export function commandFor(runtime, script, flags = []) {
  const path = script instanceof URL ? fileURLToPath(script) : script;
  if (runtime === "node") return [process.execPath, ...nodeFlags(flags), path];
  const permissions = flags.includes("--allow-all") ? flags : ["--allow-ffi", ...flags];
  return runtime === "deno" ? [tool(runtime), "run", ...permissions, path] : [tool(runtime), path];
}

/** Tests give Deno's flags. Node takes those that are meant for V8, and needs no permissions. */
function nodeFlags(flags) {
  const forV8 = flags.flatMap((flag) => flag.match(/^--v8-flags=(.*)/)?.[1].split(",") ?? []);
  const globals = new URL("node_globals.ts", import.meta.url);
  return ["--disable-warning=ExperimentalWarning", `--import=${globals}`, ...forV8];
}

export class Peer {
  #child;
  #lines;
  #running = true;
  #wasKilled = false;
  #stderr = "";
  /** Resolves to `{ code, signal }` once the process is gone and its output is read. */
  exited;

  /**
   * `prefix` is a command to run it under, such as `unshare`. `program` is a whole command to run instead. `env` changes
   * its environment, where undefined removes a variable. `detached` gives it a process group of its own.
   */
  constructor(runtime, script, role, input = {}, { flags = [], prefix = [], program, env, detached } = {}) {
    const [command, ...rest] = program ??
      [...prefix, ...commandFor(runtime, script, flags), role, JSON.stringify(input)];
    // Some peers crash on purpose, and Bun must not report that to its makers.
    const variables = Object.entries({ ...process.env, NO_COLOR: "1", BUN_ENABLE_CRASH_REPORTING: "0", ...env })
      .filter(([, value]) => value !== undefined);
    this.#child = spawn(command, rest, { stdio: "pipe", env: Object.fromEntries(variables), detached });
    this.#child.stderr.on("data", (chunk) => this.#stderr += chunk);
    this.#child.stdin.on("error", () => {});
    this.#child.on("exit", () => this.#running = false);
    this.#lines = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
    this.exited = new Promise((resolve) =>
      this.#child.on("close", (code, signal) => {
        // Windows has no signals, and reports a kill as status 1.
        resolve(IS_WINDOWS && this.#wasKilled && code === 1 ? { code: null, signal: "SIGKILL" } : { code, signal });
      })
    );
  }

  get stderr() {
    return ownErrors(this.#stderr);
  }

  get pid() {
    return this.#child.pid;
  }

  /** The peer's next report. */
  async next() {
    const timer = setTimeout(() => this.signal("SIGKILL"), LINE_TIMEOUT);
    const { done, value } = await this.#lines.next().finally(() => clearTimeout(timer));
    if (!done) return JSON.parse(value);
    throw new Error(`the peer ended or hung before it reported: ${JSON.stringify(await this.exited)}\n${this.stderr}`);
  }

  /** Waits for the peer to end by itself, with status 0. */
  async finish() {
    // Deno does not end while a read of its input is outstanding.
    this.#child.stdin.end();
    const timer = setTimeout(() => this.signal("SIGKILL"), LINE_TIMEOUT);
    const status = await this.exited.finally(() => clearTimeout(timer));
    if (status.code !== 0) throw new Error(`the peer failed or hung: ${JSON.stringify(status)}\n${this.stderr}`);
  }

  /** What the role returned, once it has ended well. */
  async result() {
    const value = await this.next();
    await this.finish();
    return value;
  }

  /** Lets a peer go on from `await go()`. */
  go() {
    this.#child.stdin.write("\n");
  }

  /** Deno's `child.kill()` ignores a second call, which a stopped child needs. */
  signal(name) {
    try {
      if (!this.#running) return;
      process.kill(this.pid, name);
      this.#wasKilled ||= name === "SIGKILL";
    } catch (error) {
      if (error.code !== "ESRCH") throw error;
    }
  }

  /** For tests that mix stops with kills. Windows cannot stop a process, so there only the kills happen. */
  stopIfPossible() {
    if (!IS_WINDOWS) this.signal("SIGSTOP");
  }

  resume() {
    if (!IS_WINDOWS) this.signal("SIGCONT");
  }

  async kill() {
    this.signal("SIGKILL");
    await this.exited;
  }

  [Symbol.asyncDispose]() {
    return this.kill();
  }
}
