// The package in Deno and Bun as built for arm64 and for musl, beside this x86-64 process with glibc.
// `npm run test:cross` runs this, and lists the builds in SHMPOOL_TEST_PORTS.

import { fileURLToPath } from "node:url";
import { assert, describe, it } from "../support/harness.ts";
import { identify, PACKAGE, starter, STEPS } from "./scenario.ts";

for (const { runtime, target, command } of JSON.parse(process.env.SHMPOOL_TEST_PORTS)) {
  describe(`${runtime} on ${target}`, () => {
    const start = starter(command, PACKAGE);

    it("chooses its own library, and leaves no segment when it exits", async () => {
      assert.deepEqual(await identify(start), [fileURLToPath(new URL(`${target}/libshmpool.so`, PACKAGE))]);
    });

    for (const [name, step] of Object.entries(STEPS)) it(name, () => step(start));

    it("runs a WorkerPool", async () => {
      await using peer = start("workers", { command });
      assert.equal(await peer.result(), runtime);
    });
  });
}
