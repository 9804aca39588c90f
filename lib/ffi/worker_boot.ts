// How a worker process of a WorkerPool comes to run this library and not a program of the user's.
//
// The worker gets a small script as `--preload`, which imports the library, hands it the user's module and never
// finishes. So the runtime's main module never runs. That works where the library is not a file of its own too, as in
// an executable. And because the script spells out both imports, Deno loads them without `--allow-read`.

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

/** The script, as a URL with no space or comma in it. `settings` must survive JSON. */
export function bootScript(library: string, isInProgram: boolean, module: string, settings: object): string {
  const text = JSON.stringify;
  const script = `
    const isMainThread = globalThis.Bun?.isMainThread ?? !("WorkerGlobalScope" in globalThis);
    if (isMainThread && (globalThis.Deno?.args ?? process.argv).includes(${text(WORKER_MARK)})) {
      const boot = globalThis[Symbol.for(${text(KEY)})] = { mustStop: ${isInProgram} };
      try { await import(${text(library)}); } catch (error) { if (error !== boot) throw error; }
      await boot.entry.run(${text(settings)}, () => import(${text(module)}));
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
  return bootOf() !== undefined || ("Bun" in globalThis ? process.argv : Deno.args).at(-1) === WORKER_MARK;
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
