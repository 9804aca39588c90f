import { spawnSync } from "node:child_process";
import { assert, describe, it } from "./support/harness.ts";
import { commandFor } from "./support/processes.ts";
import { ownErrors } from "./support/system.ts";

describe("the program around the module", () => {
  it("keeps its fast arrays in Bun", () => {
    const [command, ...args] = commandFor("bun", new URL("support/array_form.ts", import.meta.url));
    const { stdout, stderr } = spawnSync(command, args, { encoding: "utf8" });
    assert.equal(ownErrors(stderr), "");
    assert.equal(stdout, "ArrayWithContiguous\nArrayWithContiguous\n");
  });
});
