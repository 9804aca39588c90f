// The whole scenario inside gVisor, with Deno and Bun on either side. `npm run test:cross -- gvisor` runs this.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { assert, describe, it } from "../support/harness.ts";
import { Peer } from "../support/processes.ts";
import { gvisor } from "./sandbox.ts";
import { STEPS } from "./scenario.ts";

const PEERS = new URL("../survival/hosts_peers.ts", import.meta.url);
const STORE_STEPS = ["shares a store", "is killed, and recovered from", "recovers from a kill"];

async function assertPasses(runtime, prefix, steps) {
  await using peer = new Peer(runtime, PEERS, "scenario", { steps }, { prefix, flags: ["--allow-all"] });
  for (const step of steps) assert.equal(await peer.next(), step);
  await peer.result();
}

for (const runtime of ["deno", "bun"]) {
  describe(`${runtime} under gVisor`, () => {
    it("passes the scenario, with stores on the overlay", () => assertPasses(runtime, gvisor(), Object.keys(STEPS)));

    it("keeps stores on a tmpfs", () => assertPasses(runtime, [...gvisor(), "env", "TMPDIR=/dev/shm"], STORE_STEPS));

    it("keeps stores on the host's disk", async () => {
      const folder = mkdtempSync(`${tmpdir()}/shmpool-gvisor-`);
      // The host does not see the sandbox's locks, so sharing Deno's cache with it would damage that.
      const variables = [`TMPDIR=${folder}`, `DENO_DIR=${folder}/deno`];
      const prefix = [...gvisor(["--overlay2=none"]), "--force-overlay=false", "env", ...variables];
      await assertPasses(runtime, prefix, STORE_STEPS).finally(() => rmSync(folder, { recursive: true }));
    });
  });
}
