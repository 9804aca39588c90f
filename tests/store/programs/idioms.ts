// The statements that programs are made of. Each idiom gives JavaScript that is valid for the data as it is now,
// or nothing if there is nothing for it to work on.
//
// `$(value)` marks what is assigned. On a store it does nothing, and on plain objects it copies. `out(value)` marks
// what must be the same on both. `h` holds the variables, and the root is `r`.
//
// Beside `code`, an idiom may give:
// - `overwrites`: the slots that it assigns to, whose references must keep their values.
// - `moves`: what it assigns may lie within what it overwrites.
// - `holds`: the variable that it sets.
// - `refusal`: the one error that a store may answer with. Any other statement must succeed.
// - `plainOnly`: what makes plain objects follow "a reference sees later writes to its place".

import { bare } from "./world.ts";

const STALE = /STALE_HANDLE/;

const is = (...kinds) => (slot) => slot.value !== null && kinds.includes(bare(slot.type).kind);
const isObject = is("struct", "array", "vec", "map", "rc");
const isFilled = (slot) => is("vec")(slot) && slot.value.length > 0;
const isWithin = (slot, outer) => slot !== null && (slot === outer || isWithin(slot.parent, outer));
const isInMap = (slot) => bare(slot.parent.type).kind === "map";
const isInCell = (slot) => slot.parent !== null && (is("rc")(slot.parent) || isInCell(slot.parent));
const elementOf = (slot) => bare(slot.type).inner;
const links = (type, met = new Set()) =>
  met.size < met.add(type).size &&
  (type.kind === "rc" || type.kind === "weak" ||
    Object.values(type.fields ?? (type.inner ? [type.inner] : [])).some((part) => links(part, met)));
const hasObjects = (slot) => is("vec", "array")(slot) && isObject({ type: elementOf(slot), value: 1 });

/** A statement that assigns to a slot. */
const put = (slot, value) =>
  isInMap(slot) ? `${slot.parent.path}.set("${slot.key}", ${value})` : `${slot.path} = ${value}`;

/** A number that depends on an element's contents, to sort by. */
const WEIGHT =
  "const weigh = (e) => { e = e?.value ?? e; return e?.x ?? e?.key ?? e?.count ?? (e?.at?.x ?? e?.from?.x ?? e?.length ?? +e) };";

/** Idioms that only look, and so also run in `read`. */
export const LOOKING = {
  "spread": (p) => p.on(is("struct", "array", "vec", "rc"), ({ path }) => `out({ ...${path} })`),
  "Object.keys": (p) => p.on(isObject, ({ path }) => `out(Object.keys(${path}))`),
  "Object.values": (p) => p.on(isObject, ({ path }) => `out([Object.values(${path}), Object.entries(${path})])`),
  "for...in": (p) => p.on(isObject, ({ path }) => `for (const key in ${path}) out([key, key in ${path}])`),
  "rest": (p) => p.on(is("struct"), ({ path }) => `const { x, name, ...rest } = ${path}; out([x, name, rest])`),
  "JSON.stringify": (p) =>
    p.on((slot) => isObject(slot) && !links(slot.type), ({ path }) => `out(JSON.stringify(${path}))`),
  "structuredClone": (p) =>
    p.on(isObject, ({ path }) => ({ code: `out(structuredClone(${path}))`, refusal: /DataCloneError/ })),
  "===": (p) =>
    p.on(
      isObject,
      (one) => p.like(one, (other) => `out([${one.path} === ${one.path}, ${one.path} === ${other.path}])`),
    ),
  "indexOf": (p) =>
    p.on((slot) => isFilled(slot) && hasObjects(slot), (v) => {
      const element = `${v.path}[${p.index(v)}]`;
      return `out([${v.path}.indexOf(${element}), new Set([...${v.path}, ${element}]).size])`;
    }),
  "methods of Array": (p) =>
    p.on(
      is("vec", "array"),
      ({ path }) =>
        `out([Array.isArray(${path}), [].concat(${path}), [${path}].flat(), ${path}.filter((e, i) => i !== 1)])`,
    ),
  "template": (p) =>
    p.on((slot) => is("vec")(slot) && elementOf(slot).kind === "number", ({ path }) => `out(\`\${${path}}\`)`),
  "iterator in two goes": (p) =>
    p.on(
      is("vec", "map"),
      ({ path }) => `const all = ${path}[Symbol.iterator](); const [one] = all; out([one, [...all]])`,
    ),
};

const ASSIGNING = {
  "assign a literal": (p) =>
    p.on(() => true, (to) => ({ code: put(to, `$(${p.literal(to.type)})`), overwrites: [to] })),
  "assign a reference": (p) =>
    p.on(isObject, (to) => p.like(to, (from) => ({ code: put(to, `$(${from.path})`), overwrites: [to], moves: true }))),
  "swap": (p) =>
    p.on((slot) => isObject(slot) && !isInMap(slot), (one) =>
      p.like(one, (other) => ({
        code: `[${one.path}, ${other.path}] = [$(${other.path}), $(${one.path})]`,
        overwrites: [one, other],
      }), (other) => !isInMap(other) && !isWithin(one, other) && !isWithin(other, one) && !isInCell(other))),
  "swap by a variable": (p) =>
    p.on(isObject, (one) =>
      p.like(one, (other) => ({
        code: `const kept = ${one.path}; ${put(one, `$(${other.path})`)}; ${put(other, "$(kept)")}`,
        overwrites: [one, other],
      }), (other) => !isWithin(one, other) && !isWithin(other, one) && !isInCell(other))),
  "take a batch": (p) =>
    p.on(isObject, (one) =>
      p.like(one, (other) => ({
        code: `const batch = ${one.path}; ${put(one, `$(${p.literal(one.type)})`)}; ${put(other, "$(batch)")}`,
        overwrites: [one, other],
      }), (other) => !isWithin(one, other) && !isWithin(other, one) && !isInCell(other))),
  "spread over defaults": (p) =>
    p.on(is("struct"), (to) => {
      const [name, type] = p.pick(Object.entries(bare(to.type).fields));
      const value = `{ ...${p.literal(bare(to.type))}, ...${to.path}, ${name}: ${p.literal(type)} }`;
      return { code: put(to, `$(${value})`), overwrites: [to], moves: true };
    }),
  "Object.assign": (p) =>
    p.on(is("struct"), (to) =>
      p.like(to, (from) => ({
        code: `${p.pick(["Object", "tx"])}.assign(${to.path}, $(${from.path}))`,
        overwrites: p.partsOf(to),
      }), (from) => !isWithin(to, from) && !isWithin(from, to))),
  "wrap a tree": (p) =>
    p.on((slot) => is("struct")(slot) && "key" in slot.value, (to) => ({
      code: put(to, `$({ key: 9, left: ${to.path}.right, right: null, children: [{ ...${to.path}, right: null }] })`),
      overwrites: [to],
      moves: true,
    })),
  "??=": (p) => p.on((slot) => slot.type.kind === "optional", (to) => `${to.path} ??= $(${p.literal(to.type.inner)})`),
  "increment": (p) => p.on(is("number"), ({ path }) => `out(${path} = (${path} + 1) % 200)`),
  "delete": (p) =>
    p.on((slot) => !isInMap(slot), ({ path }) => ({ code: `delete ${path}`, refusal: /TypeError: Cannot delete/ })),
  "change bytes and assign them": (p) =>
    p.on((slot) => is("blob", "bytes")(slot), ({ path }) => `const bytes = ${path}; bytes[0]++; ${path} = $(bytes)`),
  "change bytes in place": (p) =>
    p.on((slot) => is("blob", "bytes")(slot) && slot.value.length > 0, ({ path }) => ({
      code: `${path}[0]++`,
      refusalAtCommit: /they are a copy/,
    })),
};

const onVec = (make) => (p) => p.on(is("vec"), (v) => make(v.path, v, p));
const onFilled = (make) => (p) => p.on(isFilled, (v) => make(v.path, v, p));
const fresh = (p, v) => `$(${p.literal(elementOf(v))})`;

const COLLECTING = {
  "push": onVec((path, v, p) => `out(${path}.${p.pick(["push", "unshift"])}(${fresh(p, v)}, ${fresh(p, v)}))`),
  "insert": onVec((path, v, p) => `${path}.insert(${p.below(v.value.length + 1)}, ${fresh(p, v)})`),
  "extend": onVec((path, v, p) => p.like(v, (from) => `${path}.extend($(${from.path}))`)),
  "truncate": onVec((path, _, p) => `${path}.${p.pick(["truncate(1)", "truncate(2)", "clear()"])}`),
  "resize": onVec((path, _, p) => `${path}.${p.pick(["shrink()", "shrink(3)", "reserve(40)"])}`),
  "swap elements": onFilled((path, v, p) => `${path}.swap(${p.index(v)}, ${p.index(v)})`),
  "reverse": (p) => p.on(is("vec", "array"), ({ path }) => `out(${path}.reverse() === ${path})`),
  "sort": (p) => p.on(is("vec", "array"), ({ path }) => `${WEIGHT} ${path}.sort((a, b) => weigh(a) - weigh(b))`),
  "sort as text": (p) => p.on((slot) => is("vec")(slot) && !hasObjects(slot), ({ path }) => `${path}.sort()`),
  "sort and write back": (p) =>
    p.on(hasObjects, (v) => ({
      code: `${WEIGHT} [...${v.path}].sort((a, b) => weigh(a) - weigh(b)).forEach((e, i) => ${v.path}[i] = $(e))`,
      overwrites: p.partsOf(v),
      moves: true,
    })),
  "filter and assign": onVec((path, v) => ({
    code: put(v, `$([...${path}].filter((e, i) => i % 3 !== 1).reverse())`),
    overwrites: [v],
    moves: true,
  })),
  "splice": onVec((path, v, p) => {
    const values = [
      `${p.below(7) - 3}`,
      `${p.below(4) - 1}`,
      fresh(p, v),
      v.value.length > 0 ? `$(${path}[0])` : fresh(p, v),
    ];
    return { code: `out(${path}.splice(${values.slice(0, p.below(5)).join(", ")}).length)`, moves: true };
  }),
  "retain by identity": onFilled((path, v, p) =>
    `const gone = ${path}[${p.index(v)}]; ${path}.retain((e) => e !== gone)`
  ),
  "move an element": onFilled((path, v, p) => {
    const [to, from] = [p.index(v), p.index(v)];
    return p.pick([
      `${path}.insert(${to}, $(${path}.remove(${from})))`,
      `${path}.push($(${path}.swapRemove(${from})))`,
      `${path}.push($(${path}.shift()))`,
      `${path}.splice(${to}, 0, ...$(${path}.splice(${from}, 2)))`,
      `${path}.extend($(${path}.splitOff(${from})))`,
      `const all = []; while (${path}.length > 0) all.push(${path}.pop()); for (const e of all) ${path}.push($(e))`,
    ]);
  }),
  "fill from an iterator": (p) =>
    p.on((slot) => isFilled(slot) && elementOf(slot).kind === "vec", (v) => ({
      code: `${v.path}.fill($(${
        p.pick(["[4, 5].values()", "((once) => ({ [Symbol.iterator]: () => once }))([6].values())"])
      }))`,
      overwrites: p.partsOf(v),
    })),
  "fill from an element": onFilled((path, v, p) => ({
    code: `${path}.fill($(${path}[${p.index(v)}]))`,
    overwrites: p.partsOf(v),
    moves: true,
  })),
  "getOrInsert": (p) =>
    p.on(is("map"), (m) => `const got = ${m.path}.getOrInsert("${p.key()}", ${fresh(p, m)}); (got.at ?? got).x = 77`),
  "delete a key": (p) => p.on(is("map"), ({ path }) => `out(${path}.delete("${p.key()}"))`),
};

const HOLDING = {
  "hold": (p) => p.on(isObject, (slot) => ({ code: `${p.variable} = ${slot.path}`, holds: slot.type })),
  "hold an element": (p) =>
    p.on(
      (slot) => isObject(slot) && is("vec", "map")(slot.parent),
      (slot) => ({ code: `${p.variable} = ${slot.path}`, holds: slot.type }),
    ),
  "hold what is popped": onFilled((path, v, p) =>
    hasObjects(v) && { code: `${p.variable} = ${path}.pop()`, holds: elementOf(v), isCopy: true }
  ),
  "overwrite what is held": (p) =>
    p.held(({ slot }) => slot !== undefined, ({ slot }) => {
      const to = slot.parent.parent !== null && p.below(2) === 0 ? slot.parent : slot;
      return { code: put(to, `$(${p.literal(to.type)})`), overwrites: [to] };
    }),
  "free what is held": (p) =>
    p.held(
      ({ slot }) => slot !== undefined && is("vec", "map")(slot.parent),
      ({ slot }) => `${slot.parent.path}.clear()`,
    ),
  "use what is held": (p) =>
    p.held(({ slot }) => slot !== undefined, ({ name, slot, isAlias }) => {
      const number = p.pick(p.partsOf(slot).filter(is("number")));
      const write = number === undefined ? "" : `${name}["${number.key}"] = ${p.below(200)};`;
      return `${write} out(${name}); ${isAlias ? "" : `out(${name} === ${slot.path})`}`;
    }),
  "assign what is held": (p) => p.held(({ slot }) => slot !== undefined, (variable) => assignHeld(p, variable)),
  "assign what was overwritten": (p) =>
    p.held(({ fate }) => fate === "overwritten", (variable) => assignHeld(p, variable)),
  "assign what was popped": (p) => p.held(({ fate }) => fate === "copy", (variable) => assignHeld(p, variable)),
  "assign what was freed": (p) =>
    p.held(({ fate }) => fate === "freed", (variable) => {
      const statement = assignHeld(p, variable);
      return statement && { ...statement, refusal: STALE };
    }),
  "read through what was overwritten": (p) =>
    p.on((slot) => is("struct", "array", "vec", "map")(slot) && slot.type === bare(slot.type), (to) => ({
      code: `${p.variable} = ${to.path}; ${put(to, `$(${p.literal(to.type)})`)}`,
      plainOnly: `${p.variable} = ${to.path}`,
      then: `out(${p.variable})`,
      overwrites: [to],
      holds: to.type,
      isAlias: true,
    })),
};

function assignHeld(p, { name, type }) {
  return p.on((slot) => bare(slot.type) === bare(type), (to) => {
    const value = bare(type).kind === "struct" || p.below(2) === 0 || !is("vec")(to)
      ? null
      : `${to.path}.extend($(${name}))`;
    return value ?? { code: put(to, `$(${name})`), overwrites: [to], moves: true };
  });
}

export const IDIOMS = { ...LOOKING, ...ASSIGNING, ...COLLECTING, ...HOLDING };

/** What needs something to be held comes up more often, or it would seldom find anything. */
export const WEIGHTED = [
  ...Object.keys(IDIOMS),
  ...Object.keys(HOLDING),
  ...Object.keys(HOLDING),
  "move an element",
  "swap",
];
