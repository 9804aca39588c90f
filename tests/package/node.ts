// The installed package in Node. `npm run test:node` runs this.

import { cpSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Segment } from "../../mod.ts";
import { read } from "../docs/pages.ts";
import { assert, describe, it } from "../support/harness.ts";
import { commandFor } from "../support/processes.ts";
import { emptyFolder, installed, JOB_REPORT, output, ROOT, run } from "./support.ts";

describe("the installed package in Node", () => {
  it("works with Workers", () => {
    assert.equal(output(commandFor("node", "job.ts"), installed()), JOB_REPORT);
  });

  it("runs a WorkerPool", () => {
    assert.equal(output([process.execPath, "pool.ts"], installed()), "the program ran\nMOVED, attempt 2, 7 bytes\n");
  });

  it("runs the command line with only Node on the PATH, installed and in a checkout", () => {
    const PATH = emptyFolder("only-node");
    symlinkSync(process.execPath, join(PATH, "node"));
    using segment = Segment.temp();
    for (const command of [join(installed(), "node_modules/.bin/shmpool"), join(ROOT, "bin/shmpool.js")]) {
      const { status, stdout, stderr } = run([command, "ls", "--json"], PATH, { PATH });
      assert.deepEqual([status, stderr], [0, ""]);
      assert.ok(JSON.parse(stdout).some(({ name }) => name === segment.name));
      assert.equal(run([command, "no such command"], PATH, { PATH }).status, 2);
    }
  });

  it("runs the README's first example as it is written", () => {
    for (const [, code, name] of read("README.md").matchAll(/^```ts\n(\/\/ (\w+\.ts).*?)^```/gms)) {
      writeFileSync(join(installed(), name), code);
    }
    assert.equal(output([process.execPath, "main.ts"], installed()), "255 1\n");
  });

  it("runs a copy of an example that starts processes", () => {
    cpSync(join(installed(), "node_modules/shmpool/examples/job_queue"), join(installed(), "job_queue"), {
      recursive: true,
    });
    assert.match(
      output([process.execPath, "job_queue/main.ts"], installed()),
      /^40 of 40 answered, .* 0 blocks left$/m,
    );
  });
});
