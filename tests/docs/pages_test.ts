import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { assert, describe, it } from "../support/harness.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";
import { brokenLinks, linksOf, prose } from "./links.ts";
import { examplesOf, PAGES, PAGES_RUN_APART, read, ROOT } from "./pages.ts";

describe("the manual", () => {
  it("has no link to a missing file or heading", () => {
    const planted = "[a](gone.md) [b](../README.md#gone) [c](../README.md#limits) ![d](gone.svg)";
    assert.deepEqual(brokenLinks("docs/cli.md", planted), ["gone.md", "../README.md#gone", "gone.svg"]);
    const broken = PAGES.flatMap((page) => brokenLinks(page, prose(page)).map((link) => `${page}: ${link}`));
    // A checkout need not have the generated reference. The package's tests follow the links to it.
    assert.deepEqual(broken.filter((link) => !link.includes("dist/reference/")), []);
  });

  it("lists every page and example in the README", () => {
    const links = linksOf(prose("README.md"));
    const examples = readdirSync(new URL("examples", ROOT)).map((name) => `examples/${name}`);
    assert.deepEqual([...PAGES.slice(1), ...examples].filter((path) => !links.includes(path)), []);
  });

  it("explains every error code", () => {
    const codes = [...read("lib/errors.ts").matchAll(/^ {2}\| "(\w+)"/gm)].map(([, code]) => code);
    const explained = [...read("docs/troubleshooting.md").matchAll(/^\| `([A-Z_]+)` /gm)].map(([, code]) => code);
    assert.ok(codes.includes("TIMEOUT"));
    assert.deepEqual(new Set(explained), new Set(codes));
  });

  it("exempts no example from checking", () => {
    assert.deepEqual(PAGES.filter((page) => /^ *```(ts .|js|typescript|javascript)\b|^ +```ts/m.test(read(page))), []);
  });
});

// Under Deno, `npm run test:docs` type-checks and runs them.
if (THIS_RUNTIME === "bun") {
  describe("the manual's examples", () => {
    for (const page of PAGES.filter((page) => !PAGES_RUN_APART.includes(page))) {
      for (const [index, code] of examplesOf(page).entries()) {
        it(`run in Bun: number ${index + 1} of ${page}`, () => {
          using cleanup = new DisposableStack();
          const folder = mkdtempSync(`${tmpdir()}/shmpool-test-`);
          cleanup.defer(() => rmSync(folder, { recursive: true }));
          writeFileSync(`${folder}/example.ts`, code);
          const [command, ...rest] = commandFor("bun", `${folder}/example.ts`);
          const { status, stderr } = spawnSync(command, rest, { cwd: folder, encoding: "utf8", timeout: 60_000 });
          assert.equal(status, 0, stderr);
        });
      }
    }
  });
}
