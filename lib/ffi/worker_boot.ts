// How a worker process of a WorkerPool comes to run this library and not a program of the user's.
//
// The worker gets a small script as `--preload` (in Node `--import`), which imports the library, hands it the user's module and never
// finishes. So the runtime's main module never runs. That works where the library is not a file of its own too, as in
// an executable. And because the script spells out both imports, Deno loads them without `--allow-read`.

import { RUNTIME_NAME } from "./runtime_name.ts";

/** The last argument of every worker. Programs that a worker starts may inherit its `--preload`, but not this. */
export const WORKER_MARK = "--shmpool-worker";

const KEY = "shmpool.worker";

/** What the script shares with each copy of the library that the worker loads. */
interface Boot<Entry> {
  /** Whether the file being imported goes on with the user's program, after the library. */
  mustStop: boolean;
  /** That of the copy which was loaded last. */
  entry?: Entry;
}

/** The library's side of the script. */
export interface WorkerEntry<Settings> {
  run(settings: Settings, load: () => Promise<object>): Promise<void>;
}

/**
 * The script, as a URL with no space or comma in it. `settings` must survive JSON. It tidies two of Node's messages: that
 * of a missing module names the script's long URL, and that of a syntax error lacks the place.
 */
export function bootScript(library: string, isInProgram: boolean, module: string, settings: object): string {
  const text = JSON.stringify;
  const script = `
    const threads = globalThis.Bun || globalThis.Deno ? undefined : process.getBuiltinModule("node:worker_threads");
    const isMainThread = (globalThis.Bun ?? threads)?.isMainThread ?? !("WorkerGlobalScope" in globalThis);
    if (isMainThread && (globalThis.Deno?.args ?? process.argv).includes(${text(WORKER_MARK)})) {
      threads?.setEnvironmentData(${text(KEY)}, true);
      const tidy = (error) => {
        const code = threads && error?.code;
        if (code === "ERR_MODULE_NOT_FOUND") error.message = error.message.split(" imported from data:")[0];
        if (code === "ERR_INVALID_TYPESCRIPT_SYNTAX") error.message += ", at " + error.stack.split("\\n")[0];
        throw error;
      };
      const boot = globalThis[Symbol.for(${text(KEY)})] = { mustStop: ${isInProgram} };
      try { await import(${text(library)}); } catch (error) { if (error !== boot) throw error; }
      await boot.entry.run(${text(settings)}, () => import(${text(module)}).catch(tidy));
      await new Promise(() => {});
    }`;
  return `data:text/javascript;base64,${btoa(String.fromCharCode(...new TextEncoder().encode(script)))}`;
}

function bootOf<Entry>(): Boot<Entry> | undefined {
  return Reflect.get(globalThis, Symbol.for(KEY));
}

/**
 * Does nothing outside a worker. Call it when the library is imported, after all that `entry` needs. If the library is
 * bundled into the user's program, it throws to keep that program from running.
 */
export function offerEntry<Settings>(entry: WorkerEntry<Settings>): void {
  const boot = bootOf();
  if (boot === undefined) return;
  boot.entry = entry;
  if (!boot.mustStop) return;
  boot.mustStop = false;
  throw boot;
}

/** The entry of the copy of the library that was loaded last. */
export function latestEntry<Entry>(): Entry {
  return bootOf<Entry>()!.entry!;
}

/** Whether this process is a worker, whichever thread asks. */
export function isWorkerProcess(): boolean {
  if (bootOf() !== undefined) return true;
  // Node's threads do not get the arguments of the process, so the script leaves a mark that they inherit.
  if (RUNTIME_NAME === "Node") {
    return process.getBuiltinModule?.("node:worker_threads").getEnvironmentData(KEY) === true;
  }
  return (RUNTIME_NAME === "Bun" ? process.argv : Deno.args).at(-1) === WORKER_MARK;
}

/** While a preloaded script is unfinished, Bun only prints an error that nobody handles. This makes it fatal again. */
export function exitOnUncaughtErrors(): void {
  if (!("Bun" in globalThis)) return;
  process.on("unhandledRejection", (reason) => {
    if (process.listenerCount("unhandledRejection") === 1) process.emit("uncaughtException", reason as Error);
  });
  process.on("uncaughtException", (error) => {
    if (process.listenerCount("uncaughtException") > 1) return;
    console.error(error);
    process.exit(1);
  });
}
