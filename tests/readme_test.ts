import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { examplesOf } from "./docs/pages.ts";
import { assert, describe, freshName, it } from "./support/harness.ts";
import { commandFor, THIS_RUNTIME } from "./support/processes.ts";
import { scratchFolder } from "./workers/support.ts";

async function outputOf([command, ...rest]) {
  const options = { timeout: 60_000, env: { ...process.env, NO_COLOR: "1" } };
  return (await promisify(execFile)(command, rest, options)).stdout;
}

// The package's tests check its types.
describe("the README's first example", () => {
  it("inverts an image in a worker, and counts it in a shared map", async () => {
    using folder = scratchFolder();
    const [tasks, code] = examplesOf("README.md");
    folder.write("tasks.ts", tasks);
    assert.equal(await outputOf(commandFor(THIS_RUNTIME, folder.write("main.ts", code), ["--allow-run"])), "255 1\n");
  });
});

describe("the camera and encoder of the page on buffer pools", () => {
  it("send every frame from Deno to Bun", async () => {
    using fresh = freshName();
    using folder = scratchFolder();
    const file = folder.write("video.ts", examplesOf("docs/buffer-pools.md").find((code) => code.includes("camera")));
    const [, shades] = await Promise.all([
      outputOf([...commandFor("deno", file), "camera", fresh.name]),
      outputOf([...commandFor("bun", file), "encoder", fresh.name]),
    ]);
    assert.deepEqual(shades.trim().split(" ").map(Number), [...Array(100).keys()]);
  });
});
