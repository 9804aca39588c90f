// Loads the native library in Deno, through `Deno.dlopen`.

import { libraryUrl } from "./location.ts";
import { EXPORT_PREFIX, type Report, type Runtime, type Sleeper } from "./runtime.ts";
import { Outcome, SIGNATURES, type Symbols } from "./symbols.ts";
import { IS_UNDER_TEST } from "./test_runner.ts";
import { type Watcher, WatcherSleeper } from "./watcher.ts";

/**
 * The most attachments that sleep in a nonblocking call at once, because those calls share 32 threads with file I/O.
 * Further attachments use a watcher.
 */
const POOL_SLEEPS_MAX = 8;

/**
 * A watcher wakes faster, but needs `node:net`, which takes over 10 ms to load. So a thread switches to one only after
 * this many sleeps.
 */
const SLEEPS_BEFORE_WATCHER = 64;

let poolSleeps = 0;
let sleepCount = 0;

type SleepOffThread = (id: number, epoch: number, timeout: number) => Promise<number>;

/** Reads `Deno.build`, because in Deno the first use of `process` takes longer than all the rest of loading. */
export function denoTarget(): string {
  const { os, arch, env } = Deno.build;
  const target = `${os}-${arch === "x86_64" ? "x64" : arch === "aarch64" ? "arm64" : arch}`;
  return os === "linux" ? `${target}-${env === "musl" ? "musl" : "glibc"}` : target;
}

function define(name: string): Deno.ForeignFunction {
  if (name === "offThread") return { ...define("shm_wait_sleep"), nonblocking: true };
  return { ...SIGNATURES[name as keyof Symbols], name: EXPORT_PREFIX + name };
}

function bindAll(url: URL, names: string[]): object {
  return { ...Deno.dlopen(url, Object.fromEntries(names.map((name) => [name, define(name)]))).symbols };
}

/**
 * Binds each symbol when it is first used, and then shadows the getter that bound it. Deno compiles a stub for each
 * symbol, and compiling them all takes as long as Deno takes to start.
 */
function bindOnUse(url: URL, names: string[]): object {
  const getters = Object.create(null);
  const bound = Object.create(getters);
  names.forEach((name) =>
    Object.defineProperty(getters, name, {
      get() {
        const { value } = Deno.dlopen(url, { value: define(name) }).symbols;
        Object.defineProperty(bound, name, { value });
        return value;
      },
    })
  );
  return bound;
}

export function openWithDeno(target: string): Runtime {
  const names = Object.keys(SIGNATURES).concat("offThread");
  const url = libraryUrl(target);
  // Binding on use calls `dlopen` many times, which three cases forbid. An executable extracts the library anew each
  // time, musl would load a replaced file beside the old one, and a test fails `sanitizeResources` for each `dlopen`
  // made while it runs.
  const mustBindNow = Deno.build.standalone || Deno.build.env === "musl" || IS_UNDER_TEST;
  const bound = mustBindNow ? bindAll(url, names) : bindOnUse(url, names);
  const symbols = bound as Symbols & { offThread: SleepOffThread };
  return {
    symbols,
    buffer: (address, length) =>
      Deno.UnsafePointerView.getArrayBuffer(Deno.UnsafePointer.create(BigInt(address))!, length),
    sleeper: (id, report) => sleeper(symbols, symbols.offThread, id, report),
  };
}

function sleeper(symbols: Symbols, offThread: SleepOffThread, id: number, report: Report): Sleeper {
  const direct = new WatcherSleeper(symbols, id, report, watcher);
  let open = true;
  let epoch = 0;
  // Each native sleep is bounded, or a terminated Worker's thread could never end.
  const sleepOnce = (): void => void offThread(id, epoch, Infinity).then(woken);
  function woken(outcome: number): void {
    if (outcome === Outcome.quiet && open) return sleepOnce();
    poolSleeps--;
    report(outcome);
  }
  return {
    sleep(next, keepsAlive) {
      // A nonblocking call always keeps the process alive. It also ends a moment after a wait that gave up, and a test's
      // `sanitizeOps` can see it in that moment.
      const needsWatcher = !keepsAlive || IS_UNDER_TEST || poolSleeps >= POOL_SLEEPS_MAX;
      if (needsWatcher || ++sleepCount > SLEEPS_BEFORE_WATCHER) return direct.sleep(next, keepsAlive);
      poolSleeps++;
      epoch = next;
      sleepOnce();
      return 0;
    },
    ref: () => direct.ref(),
    close() {
      open = false;
      direct.close();
    },
  };
}

interface PipeBinding {
  Pipe: new (type: number) => { open(descriptor: number): number };
  constants: { SOCKET: number };
}

/**
 * Deno's internal pipe class, or null if it is missing. It is needed because `net.Socket` refuses the descriptor of a
 * datagram socket, but accepts a pipe handle that is open on one.
 */
function pipeBinding(): PipeBinding | null {
  try {
    const binding = (process as unknown as { binding(name: string): PipeBinding }).binding("pipe_wrap");
    return typeof binding.Pipe.prototype.open === "function" && "SOCKET" in binding.constants ? binding : null;
  } catch {
    return null;
  }
}

function watcher(): Watcher {
  const binding = pipeBinding();
  return {
    takesDatagrams: binding !== null,
    watch(descriptor, receive) {
      const { Socket } = process.getBuiltinModule("node:net");
      const handle = binding && new binding.Pipe(binding.constants.SOCKET);
      const source = handle?.open(descriptor) === 0 ? { handle } : { fd: descriptor };
      const buffer = new Uint8Array(64);
      const onread = { buffer, callback: (length: number) => (receive(buffer[length - 1]), true) };
      return new Socket({ ...source as object, readable: true, writable: false, onread });
    },
  };
}
