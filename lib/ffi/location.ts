// Finds the native library in a checkout. In the published package, text from `scripts/location.mjs` replaces this.

export const HOW_TO_BUILD =
  "Run `npm run build` in its checkout, and give `deno compile` its zig/zig-out/lib with --include";

export function libraryUrl(target: string): URL {
  return new URL(`../../zig/zig-out/lib/libshmpool.${target.startsWith("darwin") ? "dylib" : "so"}`, import.meta.url);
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
      target.startsWith("darwin") ? "../../zig/zig-out/lib/libshmpool.dylib" : "../../zig/zig-out/lib/libshmpool.so",
    );
  } catch {
    return undefined;
  }
}
