// Where a checkout has its native library. The package has `scripts/location.mjs`'s text in place of this.

export const HOW_TO_BUILD =
  "Run `npm run build` in its checkout, and give `deno compile` its zig/zig-out/lib with --include";

export function libraryUrl(target: string): URL {
  return new URL(`../../zig/zig-out/lib/libshmpool.${target.startsWith("darwin") ? "dylib" : "so"}`, import.meta.url);
}

/** For Bun, whose bundler embeds a file that is required and gives the path of its copy. */
export function embeddedLibrary(target: string): string | undefined {
  // Only a bundle has this module under another name.
  if (import.meta.url.endsWith("/ffi/location.ts")) return undefined;
  try {
    // One call: Deno would read a file that a plain string names at every start.
    return require(
      target.startsWith("darwin") ? "../../zig/zig-out/lib/libshmpool.dylib" : "../../zig/zig-out/lib/libshmpool.so",
    );
  } catch {
    return undefined;
  }
}
