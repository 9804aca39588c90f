import fc from "fast-check";
import { t } from "../../mod.ts";
import { nodeOf } from "../../lib/layout/layout.ts";
import { schemaOf } from "../../lib/layout/schema.ts";
import { nodeFrom } from "../../lib/store/maintenance/parse_schema.ts";
import { assert, describe, it } from "../support/harness.ts";
import { FIXTURE_LAYOUT } from "./fixture.ts";
import { recipe } from "./recipes.ts";

/** Every size and offset, until a part is met again. */
function measures(node, above = []) {
  if (above.includes(node)) return above.indexOf(node);
  const parts = node.fields?.map((field) => field.node) ?? node.parts?.().map(([, part]) => part) ?? [node.element];
  const offsets = node.fields?.map(({ name, offset }) => [name, offset]);
  const below = parts.filter(Boolean).map((part) => measures(part, [...above, node]));
  return [node.kind, node.size, node.align, node.fixed, offsets, below];
}

function assertRebuilt(layout) {
  assert.deepEqual(measures(nodeFrom(schemaOf(nodeOf(layout)))), measures(nodeOf(layout)));
}

describe("a layout that is rebuilt from its schema", () => {
  it("lies in memory as the original does", () => {
    assertRebuilt(FIXTURE_LAYOUT);
    fc.assert(fc.property(recipe, (make) => assertRebuilt(t.recursive(make))), { numRuns: 500 });
  });

  it("may start in the middle of a recursion", () => {
    let next;
    t.recursive((self) => t.struct({ value: t.u8, next: next = t.optional(self) }));
    assertRebuilt(next);
    assertRebuilt(t.recursive((self) => t.optional(t.struct({ next: t.optional(self) }))));
  });

  it("is refused for text that no layout gives", () => {
    const texts = ["", "\tu256", "\tstruct", "\tu8\n\tu8", "\tvec\n[]\tagain(.a)", "\tstruct\n.a\tagain()", "\tread"];
    for (const text of texts) assert.equal(nodeFrom(text), null, text);
  });
});
