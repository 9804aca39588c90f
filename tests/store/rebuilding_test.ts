import fc from "fast-check";
import { t } from "../../mod.ts";
import { nodeOf } from "../../lib/layout/layout.ts";
import { schemaOf } from "../../lib/layout/schema.ts";
import { nodeFrom } from "../../lib/store/rebuilding.ts";
import { assert, describe, it } from "../support/harness.ts";
import { FIXTURE_LAYOUT } from "./fixture.ts";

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

const simple = fc.constantFrom(t.u8, t.i16, t.f64, t.bool, t.handle, t.string(3), t.bytes(5), t.text, t.blob);
const name = fc.constantFrom("a", "ab", "a.b", "", '"]', "\t\n", "\u2028", "[]", "*", "again()", "\\");

/** Each is a function of `self`. */
const { recipe } = fc.letrec((tie) => {
  const around = (wrap) => tie("recipe").map((inner) => (self) => wrap(inner(self)));
  const pointers = [t.vec, t.box, t.rc, t.weak, (value) => t.map(t.text, value), (value) => t.array(value, 2)];
  return {
    recipe: fc.oneof(
      { maxDepth: 4 },
      simple.map((layout) => () => layout),
      fc.constantFrom(t.vec, t.optional, t.weak, (self) => t.optional(t.box(self))),
      fc.constant(() => t.transient(t.struct({ a: t.u8, b: t.u32 }))),
      ...pointers.map(around),
      around((value) => t.optional(t.struct({ value }))),
      simple.map((layout) => () => t.optional(layout)),
      tie("recipe").map((inner) => (outer) => t.recursive((self) => t.struct({ a: inner(self), b: inner(outer) }))),
      fc.array(fc.tuple(name, tie("recipe")), { minLength: 1, maxLength: 3 }).map((fields) => (self) =>
        t.struct(Object.fromEntries(fields.map(([key, inner]) => [key, inner(self)])))
      ),
    ),
  };
});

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
    const texts = ["", "\tu128", "\tstruct", "\tu8\n\tu8", "\tvec\n[]\tagain(.a)", "\tstruct\n.a\tagain()", "\tread"];
    for (const text of texts) assert.equal(nodeFrom(text), null, text);
  });
});
