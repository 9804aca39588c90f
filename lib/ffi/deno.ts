// Loads the native library in Deno, through `Deno.dlopen`.

import { bindOnUse } from "./binding.ts";
import { libraryUrl } from "./location.ts";
import { netWatcher } from "./net_watcher.ts";
import { PollingSleeper } from "./polling.ts";
import { EXPORT_PREFIX, type Report, type Runtime, type Sleeper } from "./runtime.ts";
import { IS_WINDOWS } from "./runtime_name.ts";
import { Outcome, SIGNATURES, type Symbols } from "./symbols.ts";
import { IS_UNDER_TEST } from "./test_runner.ts";
import { isOlderThan } from "./versions.ts";
import { WatcherSleeper } from "./watcher.ts";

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

/**
 * The functions that loading, opening and closing call. Compiling a stub for one takes as long as a thousand calls
 * without a stub.
 */
const RARE: (keyof Symbols)[] = [
  "shm_reply",
  "shm_run_may_restart",
  "shm_remove_abandoned",
  "shm_current_directory",
  "shm_open",
  "shm_close",
];

let poolSleeps = 0;
let sleepCount = 0;

type SleepOffThread = (id: number, epoch: number, timeout: number) => Promise<number>;

/** Reads `Deno.build`, because in Deno the first use of `process` takes longer than all the rest of loading. */
export function denoTarget(): string {
  const { os, arch, env } = Deno.build;
  const target = `${os === "windows" ? "win32" : os}-${
    arch === "x86_64" ? "x64" : arch === "aarch64" ? "arm64" : arch
  }`;
  return os === "linux" ? `${target}-${env === "musl" ? "musl" : "glibc"}` : target;
}

function define(name: string): Deno.ForeignFunction {
  if (name === "offThread") return { ...define("shm_wait_sleep"), nonblocking: true };
  return { ...SIGNATURES[name as keyof Symbols], name: EXPORT_PREFIX + name };
}

function bindAll(url: URL, names: string[]): object {
  return { ...Deno.dlopen(url, Object.fromEntries(names.map((name) => [name, define(name)]))).symbols };
}

/** Finds the rare functions with one `dlopen`, and calls them through pointers. Any other is bound when it is used. */
function bindLazily(url: URL, names: string[]): object {
  const statics = RARE.map((name) => [name, { name: EXPORT_PREFIX + name, type: "pointer" }]);
  const addresses = Deno.dlopen(url, Object.fromEntries(statics)).symbols as Record<string, Deno.PointerObject>;
  return bindOnUse(names, (name) => {
    if (!(name in addresses)) return Deno.dlopen(url, { value: define(name) }).symbols.value;
    const pointer = new Deno.UnsafeFnPointer(addresses[name] as never, define(name));
    return pointer.call.bind(pointer);
  });
}

export function openWithDeno(target: string): Runtime {
  const names = Object.keys(SIGNATURES).concat("offThread");
  const url = libraryUrl(target);
  // Binding on use calls `dlopen` many times, which three cases forbid. An executable extracts the library anew each
  // time, musl would load a replaced file beside the old one, and a test fails `sanitizeResources` for each `dlopen`
  // made while it runs.
  const mustBindNow = Deno.build.standalone || Deno.build.env === "musl" || IS_UNDER_TEST;
  // A test's first sleep needs this module. Loading it as late as that can fail inside Deno, as in `deno test --doc`.
  if (IS_UNDER_TEST) process.getBuiltinModule?.("node:net");
  const bound = mustBindNow ? bindAll(url, names) : bindLazily(url, names);
  const symbols = bound as Symbols & { offThread: SleepOffThread };
  return {
    symbols,
    buffer: (address, length) =>
      Deno.UnsafePointerView.getArrayBuffer(Deno.UnsafePointer.create(BigInt(address))!, length),
    sleeper: (id, report) => sleeper(symbols, symbols.offThread, id, report),
  };
}

function sleeper(symbols: Symbols, offThread: SleepOffThread, id: number, report: Report): Sleeper {
  // On Windows, Deno opens a named pipe only under `--allow-all`, and can panic when the other end is closed.
  const canWatch = !isOlderThan("2.8") && !IS_WINDOWS;
  const direct = canWatch
    ? new WatcherSleeper(symbols, id, report, netWatcher)
    : new PollingSleeper(symbols, id, report);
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
      if (needsWatcher || (canWatch && ++sleepCount > SLEEPS_BEFORE_WATCHER)) return direct.sleep(next, keepsAlive);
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
