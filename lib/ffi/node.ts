// Loads the native library in Node, through `node:ffi`.

import { bindOnUse } from "./binding.ts";
import { libraryUrl } from "./location.ts";
import { netWatcher } from "./net_watcher.ts";
import { EXPORT_PREFIX, type Runtime } from "./runtime.ts";
import { SIGNATURES, type Symbols } from "./symbols.ts";
import { WatcherSleeper } from "./watcher.ts";

// The few parts of Node's API that are used. They are declared here because the module is experimental.
interface NodeFfi {
  DynamicLibrary: new (path: string) => Library;
  toArrayBuffer(address: bigint, length: number, copy: boolean): ArrayBuffer;
}

interface Library {
  getFunction(name: string, signature: { arguments: string[]; return: string }): unknown;
}

/** Keeps the libraries reachable, because Node closes one that is collected. */
const libraries: Library[] = [];

/**
 * Source text that converts an argument as Deno and Bun do. Node would throw for an integer that is out of its type's
 * range, and for a view of a detached buffer.
 */
const CONVERSIONS = {
  u32: (name: string) => `${name} >>> 0`,
  i32: (name: string) => `${name} | 0`,
  f64: (name: string) => `+${name}`,
  buffer: (name: string) => `${name}?.byteLength === 0 ? empty : ${name}`,
};

function nodeFfi(): NodeFfi | undefined {
  return process.getBuiltinModule("node:ffi") as NodeFfi | undefined;
}

/** Node can be built or started without its FFI. */
export function hasNodeFfi(): boolean {
  return nodeFfi() !== undefined;
}

export function nodeTarget(): string {
  const target = `${process.platform}-${process.arch}`;
  return process.platform === "linux" ? `${target}-${hasGlibc() ? "glibc" : "musl"}` : target;
}

/** Looks for a symbol that only glibc has, because musl answers to the name `libc.so.6` too. */
function hasGlibc(): boolean {
  try {
    open("libc.so.6").getFunction("gnu_get_libc_version", { arguments: [], return: "pointer" });
    return true;
  } catch {
    return false;
  }
}

function open(path: string): Library {
  const library = new (nodeFfi()!.DynamicLibrary)(path);
  libraries.push(library);
  return library;
}

/** Each symbol gets a function with source text of its own, so that the JIT sees one target at each call. */
function bind(library: Library, name: keyof Symbols): unknown {
  const { parameters, result } = SIGNATURES[name];
  // A view is passed faster as a "pointer" than as a "buffer".
  const types = parameters.map((type) => type === "buffer" ? "pointer" : type);
  const call = library.getFunction(EXPORT_PREFIX + name, { arguments: types, return: result });
  const names = parameters.map((_, index) => `a${index}`);
  const converted = parameters.map((type, index) => CONVERSIONS[type](names[index]));
  const source = `return function ${name}(${names}) { return call(${converted}); };`;
  return new Function("call", "empty", source)(call, new ArrayBuffer(1));
}

export function openWithNode(target: string): Runtime {
  const ffi = nodeFfi()!;
  const library = open(process.getBuiltinModule("node:url").fileURLToPath(libraryUrl(target)));
  const symbols = bindOnUse(Object.keys(SIGNATURES), (name) => bind(library, name as keyof Symbols)) as Symbols;
  return {
    symbols,
    buffer: (address, length) => ffi.toArrayBuffer(BigInt(address), length, false),
    sleeper: (id, report) => new WatcherSleeper(symbols, id, report, netWatcher),
  };
}
