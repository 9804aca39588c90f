// The layout that generated programs work on, and the same data as plain objects.

const kind = (kind, more = {}) => ({ kind, ...more });
const wrapping = (name) => (inner) => kind(name, { inner });
const [vec, map, box, optional, transient] = ["vec", "map", "box", "optional", "transient"].map(wrapping);
const struct = (fields) => kind("struct", { fields });
const pair = wrapping("array");
const [number, text, blob, bytes] = ["number", "text", "blob", "bytes"].map((name) => kind(name));

const Point = struct({ x: number, y: number });
const Numbers = vec(number);
const Points = pair(Point);
const Line = struct({ from: Point, rest: Points });
const Shared = struct({ count: number, tags: Numbers });
export const Counted = kind("rc", { inner: Shared });
const Weak = kind("weak", { inner: Shared });
Shared.fields.peer = Weak;
const Places = map(Point);
const Item = struct({
  name: text,
  at: Point,
  tags: Numbers,
  data: blob,
  hash: bytes,
  extra: optional(Point),
  seen: Weak,
  shared: Counted,
  places: Places,
});
const Items = vec(Item);
const Tree = struct({ key: number });
const Trees = vec(Tree);
Object.assign(Tree.fields, { left: optional(Tree), right: optional(Tree), children: Trees });

export const Root = struct({
  a: Item,
  b: box(Item),
  c: optional(Item),
  items: Items,
  more: Items,
  both: pair(Item),
  byName: map(Item),
  line: Line,
  lines: vec(Line),
  brief: transient(Point),
  boxes: vec(box(Point)),
  rows: vec(Numbers),
  boxedRow: box(Numbers),
  names: vec(optional(text)),
  cells: vec(Counted),
  maybeCell: optional(Counted),
  tree: Tree,
  forest: Trees,
});

/** The layout for a type, made with the `t` of either release. */
export function layoutOf(t, type, selves = new Map()) {
  if (selves.has(type)) return selves.get(type);
  const of = (part) => layoutOf(t, part, selves);
  if (type.kind === "struct") {
    const make = (selves) =>
      t.struct(
        Object.fromEntries(Object.entries(type.fields).map(([name, part]) => [name, layoutOf(t, part, selves)])),
      );
    return type === Tree || type === Shared
      ? t.recursive((self) => make(new Map(selves).set(type, self)))
      : make(selves);
  }
  if (type.kind === "array") return t.array(of(type.inner), 2);
  if (type.kind === "map") return t.map(t.text, of(type.inner));
  return { number: t.u8, text: t.text, blob: t.blob, bytes: t.bytes(2) }[type.kind] ?? t[type.kind](of(type.inner));
}

/** What a value of this type reads as. */
export const bare = (type) => ["box", "optional", "transient"].includes(type.kind) ? bare(type.inner) : type;

/** An array with the methods that only a vector has. */
class PlainVec extends Array {
  insert(index, value) {
    this.splice(index, 0, value);
  }
  remove(index) {
    return this.splice(index, 1)[0];
  }
  swapRemove(index) {
    this.swap(index, this.length - 1);
    return this.pop();
  }
  swap(first, second) {
    [this[first], this[second]] = [this[second], this[first]];
  }
  retain(keep) {
    this.splice(0, this.length, ...this.filter(keep));
  }
  truncate(length) {
    this.splice(length);
  }
  clear() {
    this.length = 0;
  }
  extend(values) {
    this.push(...values);
  }
  splitOff(index) {
    return this.splice(index);
  }
  shrink() {}
  reserve() {}
  fill(value) {
    this.forEach((_, index) => this[index] = assigned(value));
  }
}

class PlainMap extends Map {
  getOrInsert(key, value) {
    return (this.has(key) ? this : this.set(key, value)).get(key);
  }
  toJSON() {
    return [...this];
  }
}

const cells = new WeakSet();

/** "Assignment copies", for plain objects. A counted value is the one thing that stays shared. */
export function assigned(value) {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Uint8Array) return value.slice();
  if (value instanceof Map) return new PlainMap(Array.from(value, ([key, part]) => [key, assigned(part)]));
  if (Symbol.iterator in value) return PlainVec.from(value, assigned);
  if (!("value" in value)) return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, assigned(part)]));
  if (!cells.has(value)) cells.add(value), value.value = assigned(value.value);
  return value;
}

/** Each part of a plain value, with the expression that leads to it. A counted value is entered once. */
export function slotsIn(type, value, path, entered = new Set()) {
  const slots = [];
  function visit(slot) {
    slots.push(slot);
    const { value, path } = slot;
    const { kind, inner, fields } = bare(slot.type);
    const part = (type, key, path, value) => visit({ type, value, path, parent: slot, key });
    if (value === null) return;
    if (kind === "struct") { for (const key in fields) part(fields[key], key, `${path}.${key}`, value[key]); }
    if (kind === "vec" || kind === "array") value.forEach((one, key) => part(inner, key, `${path}[${key}]`, one));
    if (kind === "map") value.forEach((one, key) => part(inner, key, `${path}.get("${key}")`, one));
    if (kind === "rc" && entered.size < entered.add(value).size) part(inner, "value", `${path}.value`, value.value);
  }
  visit({ type, value, path, parent: null });
  return slots;
}

/** All that a plain root holds, with which counted value each `t.rc` and `t.weak` leads to. */
export function contentsOf(root) {
  const entered = new Set();
  const slots = slotsIn(Root, root, "r", entered);
  const cells = [...entered];
  return slots.map(({ type, value, path }) => {
    const { kind } = bare(type);
    if (kind === "rc" || kind === "weak") return `${path} -> ${cells.indexOf(value)}`;
    return `${path} = ${typeof value === "object" && value !== null && !ArrayBuffer.isView(value) ? kind : value}`;
  });
}
