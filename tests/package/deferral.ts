// The package evaluates an internal module only when a program first uses it.

import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { assert, describe, it } from "../support/harness.ts";
import { BUN, DENO, installed, once, output } from "./support.ts";

/** Copies the package, and makes each deferred module of the copy add its name to `evaluated`. */
const watched = once(() => {
  const folder = join(installed(), "watched");
  cpSync(join(installed(), "node_modules/shmpool/dist"), folder, { recursive: true });
  const bundle = readFileSync(join(folder, "mod.js"), "utf8");
  const marked = bundle.replace(/function evaluate_(\w+)\(\) \{/g, '$& (globalThis.evaluated ??= []).push("$1");');
  writeFileSync(join(folder, "mod.js"), marked);
  return folder;
});

function evaluatedBy(runtime, statements) {
  const script =
    `import * as all from "./mod.js"; ${statements}; console.log(JSON.stringify(globalThis.evaluated ?? []))`;
  writeFileSync(join(watched(), "main.js"), script);
  return JSON.parse(output([...runtime, "main.js"], watched()));
}

describe("the package's deferred modules", () => {
  it("are not evaluated by importing and opening, except for the runtime's adapter", () => {
    for (const runtime of [DENO, BUN]) {
      const others = evaluatedBy(runtime, "all.Segment.temp().close()").filter((name) => !name.startsWith("ffi_"));
      assert.deepEqual(others, [], "Keep them from being used on import, or add them to EAGER in scripts/deferral.mjs");
    }
  });

  it("are evaluated once each, and only for the part that is used", () => {
    const statements = 'const map = all.SharedMap.open(all.Segment.temp(), "map"); map.set("a", [1]); map.get("a")';
    for (const runtime of [DENO, BUN]) {
      const names = evaluatedBy(runtime, statements);
      assert.ok(names.includes("encoding_plain_reader"));
      assert.equal(new Set(names).size, names.length);
      assert.deepEqual(names.filter((name) => /^(store|calls|objects)_/.test(name)), []);
    }
  });
});
