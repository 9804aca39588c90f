// The library through `bun:ffi`.

import type { Runtime } from "./runtime.ts";
import { SIGNATURES, type Symbols } from "./symbols.ts";
import { type WatchedSocket, WatcherSleeper } from "./watcher.ts";

// The few parts of Bun's API that are used, declared here so that users need no type package.
interface BunFfi {
  dlopen(path: string, symbols: Record<string, { args: readonly string[]; returns: string }>): { symbols: Symbols };
  toArrayBuffer(address: number, offset: number, length: number): ArrayBuffer;
}

interface BunSocket {
  ref(): void;
  unref(): void;
  terminate(): void;
}

declare const Bun: {
  fileURLToPath(url: URL): string;
  connect(options: { fd: number; socket: { data(socket: BunSocket, bytes: Uint8Array): void } }): Promise<BunSocket>;
};

/** Bun closes a library that is collected, and a call after that crashes. */
const libraries: object[] = [];

export function openWithBun(url: URL): Runtime {
  const ffi = process.getBuiltinModule("bun:ffi") as BunFfi;
  const definitions = Object.entries(SIGNATURES).map((
    [name, { parameters, result }],
  ) => [name, { args: parameters, returns: result }]);
  const library = ffi.dlopen(Bun.fileURLToPath(url), Object.fromEntries(definitions));
  libraries.push(library);
  return {
    symbols: library.symbols,
    buffer: (address, length) => ffi.toArrayBuffer(address, 0, length),
    sleeper: (id, report) => new WatcherSleeper(library.symbols, id, report, watch),
  };
}

function watch(descriptor: number, receive: (bytes: Uint8Array) => void): WatchedSocket {
  let socket: BunSocket | null = null;
  // The socket arrives a moment later, and is then put in the state that was last asked for.
  let wanted: keyof BunSocket = "ref";
  function ask(state: keyof BunSocket): void {
    wanted = state;
    socket?.[state]();
  }
  Bun.connect({ fd: descriptor, socket: { data: (_, bytes) => receive(bytes) } }).then((connected) => {
    socket = connected;
    ask(wanted);
  });
  return { ref: () => ask("ref"), unref: () => ask("unref"), destroy: () => ask("terminate") };
}
