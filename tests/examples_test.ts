import { spawnSync } from "node:child_process";
import { assert, describe, it, MiB } from "./support/harness.ts";
import { commandFor, THIS_RUNTIME } from "./support/processes.ts";
import { ownErrors } from "./support/system.ts";

function run(example, ...args) {
  const script = new URL(`../examples/${example}/main.ts`, import.meta.url);
  const [command, ...rest] = commandFor(THIS_RUNTIME, script, ["--allow-all"]);
  const { status, stdout, stderr } = spawnSync(command, [...rest, ...args], { timeout: 60_000, maxBuffer: 64 * MiB });
  return { status, stdout, stderr: ownErrors(stderr.toString()) };
}

describe("examples/video_pipeline", () => {
  it("writes the negative of every frame, in order, from four buffers", () => {
    const { status, stdout, stderr } = run("video_pipeline", "30");
    assert.equal(status, 0, stderr);
    const expected = [Buffer.from("YUV4MPEG2 W640 H360 F30:1 Ip A1:1 Cmono\n")];
    for (let frame = 0; frame < 30; frame++) {
      expected.push(Buffer.from("FRAME\n"));
      for (let row = 0; row < 360; row++) expected.push(Buffer.alloc(640, 255 - (row + frame) % 256));
    }
    assert.ok(Buffer.concat(expected).equals(stdout), "the film differs");
    assert.match(stderr, /^30 frames, of which [1-4] needed new memory; 0 left over\n$/);
  });

  it("refuses a count that is not one", () => {
    const { status, stdout, stderr } = run("video_pipeline", "many");
    assert.deepEqual([status, stdout.length], [2, 0]);
    assert.match(stderr, /^Usage/);
  });
});

describe("examples/job_queue", () => {
  it("answers each job once although workers are killed, and gives up the one that kills them", () => {
    const { status, stdout, stderr } = run("job_queue");
    assert.equal(status, 0, stderr);
    const lines = stdout.toString().trim().split("\n");
    // Four deaths are the crashing job's. A kill may add none, if its worker was dying of that job.
    assert.match(lines.pop(), /^40 of 40 answered, [4-7] workers died, 0 blocks left$/);
    const ids = lines.map((line) => Number(line.match(/\d+/)[0])).sort((left, right) => left - right);
    assert.deepEqual(ids, Array.from({ length: 40 }, (_, index) => index + 1));
    assert.deepEqual(lines.filter((line) => !line.endsWith(" primes")), ["job 13: given up after 4 attempts"]);
    for (const known of ["job 4: 9592 primes", "job 20: 41538 primes", "job 40: 78498 primes"]) {
      assert.ok(lines.includes(known), known);
    }
  });
});
