// Writes a program statement by statement, and runs each on a store and on plain objects.

import { assert } from "../../support/harness.ts";
import { IDIOMS, LOOKING } from "./idioms.ts";
import { assigned, bare, contentsOf, Counted, Root, slotsIn } from "./world.ts";

/** Past this many parts, literals are small and nothing is copied from one place to another. */
const SLOT_COUNT_MAX = 700;

/** Makes the choices of one statement from a number. */
class Picker {
  #state;

  constructor(seed, slots = [], variables = []) {
    this.#state = seed;
    this.slots = slots;
    this.variables = variables;
    this.variable = `h.${this.pick(["a", "b", "c", "d"])}`;
  }

  below(count) {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((Math.imul(this.#state ^ this.#state >>> 15, 0x2c1b3c6d) >>> 0) / 2 ** 32 * count);
  }

  pick(values) {
    return values[this.below(values.length)];
  }

  index(slot) {
    return this.below(slot.value.length);
  }

  key() {
    return this.pick(["k", "l", "m"]);
  }

  partsOf(slot) {
    return this.slots.filter(({ parent }) => parent === slot);
  }

  /** Picks a type first, so that the types with many values do not crowd out the others. */
  on(test, make) {
    const slots = this.slots.filter((slot) => slot.parent !== null && test(slot));
    const type = this.pick([...new Set(slots.map(({ type }) => type))]);
    return type && make(this.pick(slots.filter((slot) => slot.type === type)));
  }

  /** Picks a value that could be assigned to a slot. */
  like(slot, make, test = () => true) {
    const isLike = (other) => bare(other.type) === bare(slot.type) && other.value !== null && test(other);
    return this.slots.length < SLOT_COUNT_MAX && this.on(isLike, make);
  }

  held(test, make) {
    const variable = this.pick(this.variables.filter(test));
    return variable && make(variable);
  }

  literal(type, depth = this.slots.length < SLOT_COUNT_MAX ? 0 : 3) {
    const { kind, inner, fields } = type;
    const some = (make) => Array.from({ length: this.below([4, 4, 2][depth] ?? 0) }, make).join(", ");
    const part = (type = inner) => this.literal(type, depth + 1);
    const cell = () => this.pick(this.slots.filter((slot) => bare(slot.type) === Counted && slot.value !== null))?.path;
    return {
      number: () => `${this.below(120)}`,
      text: () => `"${"t".repeat(this.below(3))}${this.below(9)}"`,
      blob: () => `Uint8Array.of(${some(() => this.below(9))})`,
      bytes: () => `Uint8Array.of(${this.below(9)}, 1)`,
      struct: () => `{ ${Object.entries(fields).map(([name, type]) => `${name}: ${part(type)}`).join(", ")} }`,
      array: () => `[${part()}, ${part()}]`,
      vec: () => `[${some(() => part())}]`,
      map: () => `new Map([${some(() => `["${this.key()}", ${part()}]`)}])`,
      box: () => this.literal(inner, depth),
      transient: () => this.literal(inner, depth),
      optional: () => this.below(depth + 2) < 2 && depth < 4 ? part() : "null",
      rc: () => (this.below(3) === 0 && cell()) || `{ value: ${part()} }`,
      weak: () => (this.below(4) > 0 && cell()) || "null",
    }[kind]();
  }
}

/** A value as text, read through whatever references it has. A counted value shows only its own number. */
function show(value) {
  if (typeof value !== "object" || value === null) return `${typeof value} ${value}`;
  if (Symbol.iterator in value) return `[${Array.from(value, show).join()}]`;
  if ("value" in value) return `cell ${value.value.count}`;
  return `{${Object.entries(value).map(([key, part]) => `${key}: ${show(part)}`).join()}}`;
}

function execute(code, { root, variables, tx, mark }) {
  const seen = [];
  new Function("r", "h", "tx", "$", "out", `"use strict"; ${code}`)(root, variables, tx, mark, (value) => {
    seen.push(show(value));
  });
  return seen;
}

/** Whether an assignment to `target` overwrites the place of a slot, and does not just free what holds it. */
function isOverwrittenWith(slot, target) {
  let boxCount = 0;
  for (; slot !== null; slot = slot.parent) {
    if (slot.type.kind === "box" || slot.type.kind === "optional" || slot.type.kind === "rc") boxCount++;
    if (slot === target) return boxCount <= 1;
    if (["vec", "map", "rc"].includes(bare(slot.parent?.type ?? Root).kind)) return false;
  }
  return false;
}

/** One store and its twin of plain objects. `counts` has how often each idiom has run. */
export class Run {
  /** All that has run, for the message of a failure. */
  text = [];
  #store;
  #counts;
  #plain;

  constructor(store, counts) {
    this.#store = store;
    this.#counts = counts;
  }

  start(seed) {
    const code = `Object.assign(r, $(${new Picker(seed).literal(Root)}))`;
    this.text.push(code);
    execute(code, { root: this.#plain = {}, mark: assigned });
    this.#store.transaction((root) => execute(code, { root, mark: (value) => value }));
  }

  #sides(root, tx) {
    return [
      { root, tx, variables: {}, mark: (value) => value },
      { root: this.#plain, tx: Object, variables: {}, mark: assigned },
    ];
  }

  transaction(steps, isThorough) {
    this.text.push("// a transaction");
    const before = structuredClone(this.#plain);
    let expected;
    try {
      this.#store.transaction((root, tx) => {
        const sides = this.#sides(root, tx);
        const variables = new Map();
        for (const [idiom, seed] of steps) {
          expected = this.#step(sides, variables, idiom, seed)?.refusalAtCommit;
          if (expected) return;
          assert.deepEqual(contentsOf(tx.copy(root)), contentsOf(this.#plain));
          // Once everything has been reached through references, each later move has to take them along.
          if (isThorough) assert.equal(show(root), show(this.#plain));
        }
      });
    } catch (error) {
      if (!expected?.test(error.message)) throw error;
      this.#plain = assigned(before);
    }
    assert.deepEqual(contentsOf(this.#store.read((root, { copy }) => copy(root))), contentsOf(this.#plain));
    assert.deepEqual(this.#store.verify(), []);
  }

  read(steps) {
    this.text.push("// a read");
    this.#store.read((root, snapshot) => {
      const sides = this.#sides(root, snapshot);
      for (const [idiom, seed] of steps) if (idiom in LOOKING) this.#step(sides, new Map(), idiom, seed);
    });
  }

  #step([stored, plain], variables, idiom, seed) {
    const slots = slotsIn(Root, this.#plain, "r");
    const picker = new Picker(seed, slots, [...variables.values()]);
    for (const variable of variables.values()) {
      variable.slot = variable.fate === "live"
        ? slots.find(({ type, value }) => value === variable.value && type.kind !== "weak")
        : undefined;
    }
    const made = IDIOMS[idiom](picker);
    if (!made) return;
    const statement = typeof made === "string" ? { code: made } : made;
    const { code, plainOnly = "", then = "", refusal } = statement;
    this.text.push(`{ ${code}; ${then} }`);
    this.#counts[idiom] = (this.#counts[idiom] ?? 0) + 1;
    let seen;
    try {
      seen = execute(code, stored);
    } catch (error) {
      if (refusal?.test(`${error.code} ${error.name}: ${error.message}`)) return;
      throw error;
    }
    assert.deepEqual(seen, execute(`${code}; ${plainOnly}`, plain));
    this.#follow(variables, statement);
    if (statement.holds) {
      const { variable: name } = picker;
      const { holds: type, isAlias, isCopy } = statement;
      variables.set(name, {
        name,
        type,
        isAlias,
        value: plain.variables[name.slice(2)],
        fate: isCopy ? "copy" : "live",
      });
    }
    this.#forgetFreed(variables);
    if (then !== "") assert.deepEqual(execute(then, stored), execute(then, plain));
    return statement;
  }

  /** Works out which variables a statement has taken out of the root, and how. */
  #follow(variables, { overwrites = [], moves, isAlias }) {
    const reachable = new Set(
      slotsIn(Root, this.#plain, "r").filter(({ type }) => type.kind !== "weak").map(({ value }) => value),
    );
    for (const [name, variable] of variables) {
      // Two variables may hold the one reference that is read through.
      if (variable.isFleeting || (isAlias && variable.slot === overwrites[0])) variables.delete(name);
      if (variable.fate !== "live" || reachable.has(variable.value)) continue;
      variable.fate = overwrites.some((target) => isOverwrittenWith(variable.slot, target)) ? "overwritten" : "freed";
      // A part that the store has moved lives on and may be written to, which the copy made here does not follow.
      variable.isFleeting = moves;
    }
  }

  /** Plain objects have no weak references, so those to a value with no holder are set to null here. */
  #forgetFreed(variables) {
    const living = new Set();
    const inRoot = slotsIn(Root, this.#plain, "r", living);
    const inVariables = new Map(
      [...variables.values()].map((one) => [one.name, slotsIn(one.type, one.value, one.name)]),
    );
    const freed = new Set();
    for (const { type, value, parent, key } of [inRoot, ...inVariables.values()].flat()) {
      if (type.kind !== "weak" || value === null || living.has(value)) continue;
      freed.add(value);
      parent.value[key] = null;
    }
    for (const [name, slots] of inVariables) if (slots.some(({ value }) => freed.has(value))) variables.delete(name);
  }
}
