import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { assert, describe, it } from "../support/harness.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";

// It starts Deno whichever runtime runs it, so once is enough.
if (THIS_RUNTIME === "deno") {
  describe("the types of a Service", () => {
    it("follow from its handlers", () => {
      const file = fileURLToPath(new URL("./service_typing.ts", import.meta.url));
      const { status, stderr } = spawnSync(commandFor("deno", file)[0], ["check", file], { encoding: "utf8" });
      assert.equal(status, 0, stderr);
    });
  });
}
