// The library through `Deno.dlopen`.

import type { Report, Runtime, Sleeper } from "./runtime.ts";
import { Outcome, SIGNATURES, type Symbols } from "./symbols.ts";
import { type WatchedSocket, WatcherSleeper } from "./watcher.ts";

/**
 * Nonblocking calls share 32 threads with file I/O. Attachments that sleep while this many others
 * do use a watcher instead, which is not the first choice because `node:net` is slow to load.
 */
const POOL_SLEEPS_MAX = 8;

let poolSleeps = 0;

type SleepOffThread = (id: number, ticket: number, timeout: number) => Promise<number>;

export function openWithDeno(url: URL): Runtime {
  const offThread = { ...SIGNATURES.shm_wait_sleep, name: "shm_wait_sleep", nonblocking: true } as const;
  const library = Deno.dlopen(url, { ...SIGNATURES, offThread });
  const symbols = library.symbols as unknown as Symbols;
  return {
    symbols,
    buffer: (address, length) =>
      Deno.UnsafePointerView.getArrayBuffer(Deno.UnsafePointer.create(BigInt(address))!, length),
    sleeper: (id, report) => sleeper(symbols, library.symbols.offThread, id, report),
  };
}

function sleeper(symbols: Symbols, offThread: SleepOffThread, id: number, report: Report): Sleeper {
  const overflow = new WatcherSleeper(symbols, id, report, watch);
  let open = true;
  let ticket = 0;
  // Each native sleep is bounded, or a terminated Worker's thread could never end.
  const sleepOnce = (): void => void offThread(id, ticket, Infinity).then(woken);
  function woken(outcome: number): void {
    if (outcome === Outcome.quiet && open) return sleepOnce();
    poolSleeps--;
    report(outcome);
  }
  return {
    sleep(next) {
      if (poolSleeps >= POOL_SLEEPS_MAX) return overflow.sleep(next);
      poolSleeps++;
      ticket = next;
      sleepOnce();
      return 0;
    },
    close() {
      open = false;
      overflow.close();
    },
  };
}

function watch(descriptor: number, receive: (bytes: Uint8Array) => void): WatchedSocket {
  const { Socket } = process.getBuiltinModule("node:net");
  return new Socket({ fd: descriptor, readable: true, writable: false }).on("data", receive);
}
