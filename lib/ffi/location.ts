// Finds the native library in a checkout. In the published package, text from `scripts/location.mjs` replaces this.

export const HOW_TO_BUILD =
  "Run `npm run build` in its checkout, and give `deno compile` its zig/zig-out/lib with --include";

export function libraryUrl(target: string): URL {
  const name = target.startsWith("win32")
    ? "shmpool.dll"
    : `libshmpool.${target.startsWith("darwin") ? "dylib" : "so"}`;
  return new URL(`../../zig/zig-out/lib/${name}`, import.meta.url);
}

/**
 * The library's path in a Bun bundle, or undefined outside one. Bun's bundler embeds a file that is required, and gives
 * the path of its copy.
 */
export function embeddedLibrary(target: string): string | undefined {
  // Outside a bundle this module has its own file name.
  if (import.meta.url.endsWith("/ffi/location.ts")) return undefined;
  try {
    // The choice is made inside the call, because Deno would read a file that a plain string names at every start.
    return require(
      target.startsWith("win32")
        ? "../../zig/zig-out/lib/shmpool.dll"
        : target.startsWith("darwin")
        ? "../../zig/zig-out/lib/libshmpool.dylib"
        : "../../zig/zig-out/lib/libshmpool.so",
    );
  } catch {
    return undefined;
  }
}
