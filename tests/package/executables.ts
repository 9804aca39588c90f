import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { hostTarget, libraryName } from "../../scripts/targets.mjs";
import { assert, describe, it } from "../support/harness.ts";
import { need, needs } from "../support/needs.ts";
import { BUN, emptyFolder, installed, JOB_REPORT, output, ROOT, tool } from "./support.ts";

/** Runs it twice, far from the package. All Workers of both runs must share one extracted library. */
function assertSelfContained(executable, name) {
  const TMPDIR = emptyFolder(`${name}-tmp`);
  for (let round = 0; round < 2; round++) assert.equal(output([executable], TMPDIR, { TMPDIR }), JOB_REPORT);
  const libraries = readdirSync(TMPDIR, { recursive: true }).filter((path) => /\.(so|dylib)$/.test(path));
  assert.equal(libraries.length, 1, libraries.join());
  rmSync(executable);
}

/** `deno compile` downloads the runtime that it builds on, and these tests download nothing. */
function hasDenort() {
  const { denoDir } = JSON.parse(output([tool("deno"), "info", "--json"], ROOT));
  const cached = join(denoDir, `dl/release/v${Deno.version.deno}/denort-${Deno.build.target}.zip`);
  return process.env.DENORT_BIN !== undefined || existsSync(cached);
}

const DENO_COMPILE = [tool("deno"), "compile", "--no-check", "--allow-ffi", "--include", "worker.ts", "--output"];

describe("an executable", () => {
  it("of bun build --compile works with Workers", () => {
    const executable = join(emptyFolder("bun-compile"), "job");
    output([...BUN, "build", "--compile", "job.ts", "worker.ts", "--outfile", executable], installed());
    assertSelfContained(executable, "bun");
  });

  it("of bun build --compile works from a checkout", () => {
    const executable = join(emptyFolder("bun-checkout"), "job");
    output(
      [...BUN, "build", "--compile", "job.ts", "worker.ts", "--outfile", executable],
      join(ROOT, "tests/package/programs"),
    );
    assertSelfContained(executable, "checkout");
  });

  it("of deno compile contains the library", () => {
    // Any file will do as the runtime of an executable that is not run.
    const executable = join(emptyFolder("deno-contents"), "job");
    output([...DENO_COMPILE, executable, "job.ts"], installed(), { DENORT_BIN: tool("deno") });
    const library = readFileSync(
      join(installed(), "node_modules/shmpool/dist", hostTarget(), libraryName(hostTarget())),
    );
    assert.ok(readFileSync(executable).includes(library));
    rmSync(executable);
  });

  it(needs(need("denort, which `deno compile` fetches once", hasDenort), "of deno compile works with Workers"), () => {
    const executable = join(emptyFolder("deno-compile"), "job");
    output([...DENO_COMPILE, executable, "job.ts"], installed());
    assertSelfContained(executable, "deno");
  });
});

describe("a bundle of Bun's", () => {
  it("finds its library beside itself, with and without bytecode", () => {
    for (const flags of [[], ["--bytecode"]]) {
      const folder = emptyFolder(`bun-bundle${flags.join("")}`);
      output([...BUN, "build", "--target=bun", ...flags, "open.js", "--outdir", folder], installed());
      assert.equal(output([...BUN, join(folder, "open.js")], ROOT), "opened\n");
    }
  });
});
