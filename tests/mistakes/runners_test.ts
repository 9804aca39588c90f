// The tests that users write, under the real test runners.

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { assert, describe, it } from "../support/harness.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";

const pathOf = (file) => fileURLToPath(new URL(file, import.meta.url));
const namesIn = (file) =>
  [...readFileSync(pathOf(file), "utf8").matchAll(/^(?:faked|test|tidy)\("([^"]+)"/gm)].map(([, name]) => name);

function runTests(file, { env = {}, flags = [] }) {
  const [binary] = commandFor(THIS_RUNTIME, "");
  const common = {
    deno: ["test", "--allow-all", "--no-check"],
    bun: ["test", "--timeout", "60000"],
    node: ["--test", "--test-reporter=tap"],
  }[THIS_RUNTIME];
  const { status, stdout, stderr } = spawnSync(binary, [...common, ...flags, pathOf(file)], {
    env: { ...process.env, NO_COLOR: "1", ...env },
    encoding: "utf8",
    timeout: 60_000,
    killSignal: "SIGKILL",
  });
  const output = stdout + stderr;
  return { status, output, passed: Number((output.match(/^# pass (\d+)/m) ?? output.match(/(\d+) pass/))?.[1]) };
}

describe("tests under fake timers", () => {
  for (const FAKE of THIS_RUNTIME === "bun" ? ["jest", "mock"] : ["mock"]) {
    for (const EARLY of ["", "1"]) {
      it(`pass with ${FAKE}'s clock, first faked ${EARLY ? "before" : "after"} the import`, () => {
        const { status, passed, output } = runTests("under_fake_timers.ts", { env: { FAKE, EARLY } });
        assert.deepEqual([status, passed], [0, namesIn("under_fake_timers.ts").length], output);
      });
    }
  }
});

if (THIS_RUNTIME === "deno") {
  describe("Deno's sanitizers", () => {
    for (const name of namesIn("under_sanitizers.ts")) {
      const isTidy = name !== "an untidy test";
      it(`${isTidy ? "pass" : "fail"} ${name}`, () => {
        const { status, passed, output } = runTests("under_sanitizers.ts", { flags: ["--filter", name] });
        assert.deepEqual([status, passed], isTidy ? [0, 1] : [1, 0], output);
        if (!isTidy) assert.match(output, /Leaks detected/);
      });
    }
  });
}
