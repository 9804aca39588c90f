// Layouts of every kind, at random.

import fc from "fast-check";
import { t } from "../../mod.ts";

const simple = fc.constantFrom(t.u8, t.i16, t.f64, t.bool, t.handle, t.string(3), t.bytes(5), t.text, t.blob);
const name = fc.constantFrom("a", "ab", "a.b", "", '"]', "\t\n", "\u2028", "[]", "*", "again()", "\\");

/** Each is a function of `self`. */
export const { recipe } = fc.letrec((tie) => {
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
