// malloc and free through the same FFI as shmpool, with each runtime's own pointer type.

import { IS_BUN } from "./comparison.ts";

export interface Libc {
  malloc(size: number): unknown;
  free(pointer: unknown): void;
}

export function openLibc(): Libc {
  if (IS_BUN) {
    const ffi = process.getBuiltinModule("bun:ffi") as { dlopen(path: string, symbols: object): { symbols: Libc } };
    const symbols = { malloc: { args: ["u32"], returns: "ptr" }, free: { args: ["ptr"], returns: "void" } };
    return ffi.dlopen("libc.so.6", symbols).symbols;
  }
  return Deno.dlopen("libc.so.6", {
    malloc: { parameters: ["u32"], result: "pointer" },
    free: { parameters: ["pointer"], result: "void" },
  }).symbols as Libc;
}
