// Loads the native library in Bun, through `bun:ffi`.

import { ShmError } from "../errors.ts";
import { bindOnUse } from "./binding.ts";
import { embeddedLibrary, libraryUrl } from "./location.ts";
import { pipeWatcher } from "./pipe_watcher.ts";
import { EXPORT_PREFIX, type Report, type Runtime } from "./runtime.ts";
import { IS_WINDOWS } from "./runtime_name.ts";
import { SIGNATURES, type Symbols } from "./symbols.ts";
import { isOlderThan } from "./versions.ts";
import { type WatchedSocket, WatcherSleeper } from "./watcher.ts";

// The few parts of Bun's API that are used, declared here so that users need no type package.
interface BunFfi {
  dlopen(path: string, symbols: Definitions): { symbols: Record<string, unknown>; close(): void };
  toArrayBuffer(address: number, offset: number, length: number): ArrayBuffer;
}

type Definitions = Record<string, { args: readonly string[]; returns: string }>;

interface BunSocket {
  ref(): void;
  unref(): void;
  terminate(): void;
}

declare const Bun: {
  fileURLToPath(url: URL): string;
  connect(options: { fd: number; socket: { data(socket: BunSocket, bytes: Uint8Array): void } }): Promise<BunSocket>;
};

/** Keeps the libraries reachable. Bun closes a library that is collected, and a call after that crashes. */
const libraries: object[] = [];

function bunFfi(): BunFfi {
  return process.getBuiltinModule("bun:ffi") as BunFfi;
}

export function bunTarget(): string {
  const target = `${process.platform}-${process.arch}`;
  return process.platform === "linux" ? `${target}-${hasGlibc() ? "glibc" : "musl"}` : target;
}

/**
 * Looks for a symbol that only glibc has. Opening `libc.so.6` proves nothing, because musl answers to that name too.
 */
function hasGlibc(): boolean {
  try {
    bunFfi().dlopen("libc.so.6", { gnu_get_libc_version: { args: [], returns: "ptr" } }).close();
    return true;
  } catch {
    return false;
  }
}

function bind(path: string, names: string[]): Record<string, unknown> {
  const definitions: Definitions = {};
  for (const name of names) {
    const { parameters, result } = SIGNATURES[name as keyof Symbols];
    definitions[EXPORT_PREFIX + name] = { args: parameters, returns: result };
  }
  const library = bunFfi().dlopen(path, definitions);
  libraries.push(library);
  return { ...Object.fromEntries(names.map((name) => [name, library.symbols[EXPORT_PREFIX + name]])) };
}

export function openWithBun(target: string): Runtime {
  const ffi = bunFfi();
  const names = Object.keys(SIGNATURES);
  const embedded = embeddedPath(target);
  const path = embedded ?? Bun.fileURLToPath(libraryUrl(target));
  // Binding on use calls `dlopen` many times. Only glibc is known to answer each with the library that it has loaded,
  // even if the file has been replaced, and an executable may extract the library anew each time.
  const mustBindNow = embedded !== undefined || !target.endsWith("glibc");
  const symbols = (mustBindNow ? bind(path, names) : bindOnUse(names, (name) => bind(path, [name])[name])) as Symbols;
  return {
    symbols,
    buffer: isOlderThan("1.4") ? checkedBuffer : (address, length) => ffi.toArrayBuffer(address, 0, length),
    sleeper: (id, report) =>
      new WatcherSleeper(symbols, id, report, IS_WINDOWS ? pipeWatcher : () => ({ takesDatagrams: true, watch })),
  };
}

/** Before 1.4, Bun cuts the length to 32 bits and says nothing. */
function checkedBuffer(address: number, length: number): ArrayBuffer {
  if (length < 2 ** 32) return bunFfi().toArrayBuffer(address, 0, length);
  throw new ShmError("UNSUPPORTED", "Cannot make a view of 4 GiB: it needs Bun 1.4 or later. Upgrade it");
}

function embeddedPath(target: string): string | undefined {
  const embedded = embeddedLibrary(target);
  // A bundle that is not an executable has its assets beside it. They are found with `require.resolve`, because in a
  // bundle with bytecode `import.meta.url` is that of the source.
  return embedded === undefined || /^(\/|[a-z]:)/i.test(embedded) ? embedded : require.resolve(embedded);
}

function watch(descriptor: number, receive: Report): WatchedSocket {
  let socket: BunSocket | null = null;
  // The socket arrives a moment later, and is then put in the state that was last asked for.
  let wanted: keyof BunSocket = "ref";
  function ask(state: keyof BunSocket): void {
    wanted = state;
    socket?.[state]();
  }
  Bun.connect({ fd: descriptor, socket: { data: (_, bytes) => receive(bytes[bytes.length - 1]) } }).then(
    (connected) => {
      socket = connected;
      ask(wanted);
    },
  );
  return { ref: () => ask("ref"), unref: () => ask("unref"), destroy: () => ask("terminate") };
}
