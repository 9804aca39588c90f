import { go, play, report } from "../support/peer.ts";

await play({
  /** Serves a recipe's default export, as `bun` and `deno serve` would, but on a free port of loopback. */
  async serve({ file }) {
    const options = { ...(await import(file)).default, hostname: "127.0.0.1", port: 0, reusePort: false };
    report(
      "Bun" in globalThis
        ? Bun.serve(options).port
        : Deno.serve({ ...options, onListen() {} }, options.fetch).addr.port,
    );
    await go();
  },
});
