#!/usr/bin/env /bin/sh
// 2>/dev/null; command -v bun >/dev/null && exec bun "$0" "$@"
// 2>/dev/null; command -v deno >/dev/null && exec deno run --no-config --allow-ffi "$(command -p readlink -f "$0")" "$@"
// 2>/dev/null; command -v node >/dev/null && exec node --disable-warning=ExperimentalWarning "$0" "$@"
// 2>/dev/null; echo "shmpool: it needs bun, deno or node on the PATH" >&2; exit 127

// To a shell, the lines above start a runtime on this file. To the runtime they are comments.

const isInstalled = import.meta.url.includes("/node_modules/");
const { main } = isInstalled
  // If the build was skipped, index.js throws the way out.
  ? await import("../dist/cli.js").catch((error) => error.code === "ERR_MODULE_NOT_FOUND" ? import("../index.js") : Promise.reject(error))
  : await import("../lib/cli/main.ts").catch((error) => {
    if (error.code !== "ERR_UNKNOWN_FILE_EXTENSION") throw error;
    console.error(`shmpool: Node ${process.versions.node} cannot run a checkout. Upgrade it, or put bun or deno on the PATH`);
    process.exit(1);
  });

if ("Deno" in globalThis) Deno.exitCode = await main(Deno.args);
else process.exitCode = await main(process.argv.slice(2));
