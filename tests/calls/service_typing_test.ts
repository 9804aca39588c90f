import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { assert, describe, it } from "../support/harness.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";

// It starts Deno whichever runtime runs it, so once is enough.
if (THIS_RUNTIME === "deno") {
  describe("the types of a Service and of a SharedMap", () => {
    it("follow from its handlers, and from its values", () => {
      const files = ["./service_typing.ts", "../values/map_typing.ts"]
        .map((path) => fileURLToPath(new URL(path, import.meta.url)));
      const { status, stderr } = spawnSync(commandFor("deno", "")[0], ["check", ...files], { encoding: "utf8" });
      assert.equal(status, 0, stderr);
    });
  });
}
