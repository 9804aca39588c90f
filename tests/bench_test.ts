import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";
import { assert, describe, it } from "./support/harness.ts";
import { needs, OWN_PACKAGES } from "./support/needs.ts";
import { THIS_RUNTIME } from "./support/processes.ts";

// It starts Deno whichever runtime runs it, so once is enough.
if (THIS_RUNTIME === "deno") {
  describe(needs(OWN_PACKAGES, "deno bench"), () => {
    it("exits cleanly and leaves no file when a filter leaves a comparison with lmdb open", () => {
      const folder = mkdtempSync(`${tmpdir()}/shmpool-test-`);
      try {
        const script = fileURLToPath(new URL("../bench/shmpool_bench.ts", import.meta.url));
        const args = ["bench", "--allow-all", "--no-check", "--filter", "lmdb putSync", script, "--", "cache"];
        const options = { env: { ...process.env, TMPDIR: folder }, encoding: "utf8", timeout: 120_000 };
        const { status, signal, stdout, stderr } = spawnSync(process.execPath, args, options);
        assert.deepEqual([status, signal], [0, null], stderr);
        assert.match(stdout, /lmdb putSync/);
        assert.deepEqual(readdirSync(folder).filter((name) => name.startsWith("shmpool")), []);
      } finally {
        rmSync(folder, { recursive: true });
      }
    });
  });
}
