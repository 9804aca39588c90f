// What only Node needs tested. `npm run test:node` runs this.

import { fileURLToPath } from "node:url";
import { assert, describe, it } from "../support/harness.ts";
import { commandFor, Peer } from "../support/processes.ts";
import { assertEchoes, PEERS } from "./support.ts";

async function resultUnder(flags, role) {
  const program = [process.execPath, ...flags, fileURLToPath(PEERS), role, "{}"];
  await using peer = new Peer(null, null, null, null, { program });
  return await peer.result();
}

describe("Node", () => {
  for (const runtime of ["node", "deno", "bun"]) {
    it(`wakes and is woken by ${runtime}`, () => assertEchoes((role, input) => new Peer(runtime, PEERS, role, input)));
  }

  for (const [parent, worker] of [["node", "deno"], ["node", "bun"], ["deno", "node"], ["bun", "node"]]) {
    it(`shares a WorkerPool that ${parent} starts and ${worker} serves`, async () => {
      const command = commandFor(worker, "").slice(0, -1);
      await using peer = new Peer(parent, PEERS, "pool", { command }, { flags: ["--allow-all"] });
      assert.equal(await peer.result(), worker);
    });
  }

  it("is told if its FFI is switched off", async () => {
    assert.match(await resultUnder(["--no-experimental-ffi"], "open"), /^UNSUPPORTED: .*--no-experimental-ffi/);
  });

  it("is told the flags that its permission model needs", async () => {
    const flags = ["--permission", "--allow-fs-read=*"];
    assert.match(await resultUnder(flags, "open"), /^PERMISSION_DENIED: .*--allow-ffi/);
    assert.match(await resultUnder([...flags, "--allow-ffi"], "pool"), /^PERMISSION_DENIED: .*--allow-child-process/);
  });

  it("sleeps under its permission model", () =>
    assertEchoes((role, input) => {
      const flags = ["--permission", "--allow-fs-read=*", "--allow-ffi"];
      const program = [process.execPath, ...flags, fileURLToPath(PEERS), role, JSON.stringify(input)];
      return new Peer(null, null, null, null, { program });
    }));
});
