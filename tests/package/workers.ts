// WorkerPool from the installed package, and from what Bun's bundler makes of it.

import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { read } from "../docs/pages.ts";
import { assert, describe, it } from "../support/harness.ts";
import { BUN, complaint, DENO, emptyFolder, installed, output, PROGRAMS, tool } from "./support.ts";

const ENTRIES = ["pool.ts", "pool_tasks.ts", "pool_plain.ts"];
/** The first line would come again if a worker ran the program. */
const REPORT = "the program ran\nMOVED, attempt 2, 7 bytes\n";
const RUNTIMES = [[...DENO, "--allow-run"], BUN];

describe("a WorkerPool", () => {
  it("works from the installed package, with one copy of the library", () => {
    for (const runtime of RUNTIMES) assert.equal(output([...runtime, "pool.ts"], installed()), REPORT);
  });

  it("runs the README's first example as it is written", () => {
    for (const [, code, name] of read("README.md").matchAll(/^```ts\n(\/\/ (\w+\.ts).*?)^```/gms)) {
      writeFileSync(join(installed(), name), code);
    }
    output([tool("deno"), "check", "main.ts"], installed());
    for (const runtime of RUNTIMES) assert.equal(output([...runtime, "main.ts"], installed()), "255 1\n");
  });

  const builds = [[installed], [installed, "--splitting"], [installed, "--bytecode", "--format=esm"], [() => PROGRAMS]];
  for (const [index, [source, ...flags]] of builds.entries()) {
    it(`works in an executable ${source === installed ? "of the package" : "of a checkout"} ${flags.join(" ")}`, () => {
      const TMPDIR = emptyFolder(`pool-executable-${index}`);
      output([...BUN, "build", "--compile", ...flags, ...ENTRIES, "--outfile", join(TMPDIR, "app")], source());
      assert.equal(output([join(TMPDIR, "app")], TMPDIR, { TMPDIR }), REPORT);
      rmSync(join(TMPDIR, "app"));
    });
  }

  it("names the module that was left out of an executable", () => {
    const TMPDIR = emptyFolder("pool-incomplete");
    output([...BUN, "build", "--compile", "pool.ts", "--outfile", join(TMPDIR, "app")], installed());
    assert.match(complaint([join(TMPDIR, "app")], TMPDIR, { TMPDIR }), /Cannot find module.*pool_tasks\.ts/);
    rmSync(join(TMPDIR, "app"));
  });

  it("works in a bundle of Bun's", () => {
    const folder = emptyFolder("pool-bundle");
    output([...BUN, "build", "--target=bun", ...ENTRIES, "--outdir", folder], installed());
    assert.equal(output([...BUN, "pool.js"], folder), REPORT);
  });
});
