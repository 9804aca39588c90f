// The installed package in Node. `npm run test:node` runs this.

import { assert, describe, it } from "../support/harness.ts";
import { commandFor } from "../support/processes.ts";
import { installed, JOB_REPORT, output } from "./support.ts";

describe("the installed package in Node", () => {
  it("works with Workers", () => {
    assert.equal(output(commandFor("node", "job.ts"), installed()), JOB_REPORT);
  });

  it("runs a WorkerPool", () => {
    assert.equal(output([process.execPath, "pool.ts"], installed()), "the program ran\nMOVED, attempt 2, 7 bytes\n");
  });

  it("runs the command line", () => {
    const listed = output([process.execPath, "node_modules/shmpool/bin/shmpool.js", "ls", "--json"], installed());
    assert.ok(Array.isArray(JSON.parse(listed)));
  });
});
