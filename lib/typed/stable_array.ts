import { checkInteger, encoder } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { ARRAY_LENGTH_MAX, ELEMENT_SIZE_MAX, Reply, Space, Status } from "../ffi/symbols.ts";
import type { Infer, Layout, View } from "../layout/layout.ts";
import { layoutContradiction } from "../layout/schema.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import { refuseUnknown } from "../refuse_unknown.ts";
import { creationOf, Membership, naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { CheckedElements } from "./checked_elements.ts";
import { type CompiledLayout, compileLayout } from "./compiled_layout.ts";

const ARRAY_OPTIONS = knownOptions<OpenOptions>("StableArray.open", { create: true });

const NOUN = "stable array";

/** An element of a {@linkcode StableArray}. It needs no release, and is valid while the array is open. */
export interface StableElement<L extends Layout> {
  /** The array that it is in. */
  readonly array: StableArray<L>;
  /** Its place there, which never changes. Store it in another element to link the two. */
  readonly index: number;
  /** The element in place. Assigning overwrites all of it. */
  value: View<L>;
}

let viewAt: (array: StableArray<Layout>, index: number, offset: number) => unknown;

class Element<L extends Layout> implements StableElement<L> {
  readonly #array: StableArray<L>;
  readonly #index: number;
  readonly #offset: number;

  constructor(array: StableArray<L>, index: number, offset: number) {
    this.#array = array;
    this.#index = index;
    this.#offset = offset;
  }

  get array(): StableArray<L> {
    return this.#array;
  }

  get index(): number {
    return this.#index;
  }

  get value(): View<L> {
    return viewAt(this.#array, this.#index, this.#offset);
  }

  set value(value: View<L>) {
    this.#array.set(this.#index, value);
  }
}

refuseUnknown(Element, "an element's fields are in its value");
printAs(Element.prototype, "StableElement", ["index"], ({ value }) => ({ value }));

/**
 * An array in shared memory that grows by chunks and never moves an element, so that views stay
 * valid and lists and trees can link by index. Any number of processes may push at once.
 *
 * A push that is under way, or whose process died in it, is a gap: `length` counts it, iteration
 * skips it, reading it throws `NOT_FOUND` and `set` fills it. Nobody sees half of a pushed element.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment, StableArray, t } from "shmpool";
 *
 * const Node = t.struct({ name: t.string(16), parent: t.i32 });
 * using segment = Segment.temp();
 * using nodes = StableArray.open(segment, "tree", Node);
 * const root = nodes.push({ name: "root", parent: -1 });
 * const leaf = nodes.push({ name: "leaf", parent: root.index });
 * assert.equal(leaf.array.at(leaf.value.parent).value.name, "root");
 * ```
 *
 * @typeParam L The layout of the elements.
 */
export class StableArray<L extends Layout> implements Disposable, Iterable<StableElement<L>> {
  /** The name it was opened by. */
  readonly name: string;
  /** The layout of its elements. */
  readonly layout: L;
  readonly #membership: Membership;
  readonly #compiled: CompiledLayout;
  /** Null unless the segment is `checked`. */
  readonly #checked: CheckedElements | null;
  /** A value is encoded here first, so that one that does not fit takes no index. */
  #stage: { bytes: Uint8Array; data: DataView } | null = null;

  private constructor(key: typeof PRIVATE, membership: Membership, name: string, layout: L) {
    checkPrivate(key, "StableArray");
    this.name = name;
    this.layout = layout;
    this.#membership = membership;
    this.#compiled = compileLayout(layout);
    const { views, leaks } = membership.attachment;
    this.#checked = leaks === null ? null : new CheckedElements(views, this.#compiled);
    // Without this, `array[0] = value` would be accepted and not stored.
    Object.preventExtensions(this);
  }

  static {
    viewAt = (array, index, offset) => {
      array.#membership.use("read");
      // The element is looked up again, because any process may have dropped it.
      if (array.#checked !== null) return array.#checked.view(index, array.#locate(index));
      return array.#compiled.view(array.#membership.attachment.views, offset);
    };
  }

  /**
   * Joins the array with this name, or creates it empty. It stays until removed.
   *
   * @throws {ShmError} `INCOMPATIBLE` if it has another layout.
   */
  static open<L extends Layout>(segment: Segment, name: string, layout: L, options?: OpenOptions): StableArray<L> {
    const { attachment, bytes, title } = naming(segment, NOUN, name);
    const { schema, size } = compileLayout(layout);
    checkInteger("An element's size", size, 1, ELEMENT_SIZE_MAX);
    const text = encoder.encode(schema);
    checkOptions(options, ARRAY_OPTIONS);
    const create = creationOf(options);
    const action = `open ${title}`;
    checked(
      native.shm_array_open(attachment.use(action), bytes, bytes.length, create, size, text, text.length),
      action,
    );
    const membership = new Membership(attachment, title);
    const error = layoutContradiction(action, "layout", schema, membership.description());
    if (error === null) return new StableArray(PRIVATE, membership, name, layout);
    membership.leave();
    throw error;
  }

  /**
   * Deletes an array, and returns whether it was there. Those who have it open get `CLOSED`, and its
   * memory goes when the last of them closes it.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.array);
  }

  #call(symbol: (id: number, array: number, size: number, number: number) => number, verb: string, number = 0): number {
    const membership = this.#membership;
    return membership.check(symbol(membership.use(verb), membership.handle, this.#compiled.size, number), verb);
  }

  /** How many elements it has. */
  get length(): number {
    return this.#call(native.shm_array_length, "measure");
  }

  /**
   * Adds zeroed elements or drops the last ones. Their memory stays with the array, and later pushes
   * take it: an element or view that was dropped must not be used again.
   *
   * @throws {ShmError} `BORROWED`, with nothing dropped, while another process is pushing one of them.
   */
  set length(length: number) {
    checkInteger("length", length, 0, ARRAY_LENGTH_MAX);
    const membership = this.#membership;
    const status = native.shm_array_set_length(
      membership.use("resize"),
      membership.handle,
      this.#compiled.size,
      length,
    );
    if (status === Status.Borrowed) {
      const reason = "another process is still pushing an element that would go. Try again";
      throw new ShmError("BORROWED", `Cannot ${membership.action("shrink")} to ${length} elements: ${reason}`);
    }
    membership.check(status, "resize");
    this.#checked?.detachFrom(length);
  }

  /** How many elements fit in the memory that it has now. */
  get capacity(): number {
    return this.#call(native.shm_array_capacity, "measure");
  }

  /**
   * Grows until `count` more elements fit.
   *
   * @throws {ShmError} `OUT_OF_MEMORY`.
   */
  reserve(count: number): void {
    const { length } = this;
    this.#call(native.shm_array_reserve, "grow", length + checkInteger("count", count, 0, ARRAY_LENGTH_MAX - length));
  }

  #encode(value: unknown): Uint8Array {
    if (this.#stage === null) {
      const buffer = new ArrayBuffer(this.#compiled.size);
      this.#stage = { bytes: new Uint8Array(buffer), data: new DataView(buffer) };
    }
    this.#compiled.codec.write(this.#stage.data, 0, value, "value");
    return this.#stage.bytes;
  }

  /**
   * Appends an element.
   *
   * @throws {ShmError} `OUT_OF_MEMORY`.
   */
  push(value: Infer<L> | View<L>): StableElement<L> {
    if (arguments.length > 1) throw new TypeError("push takes one value. Call it for each");
    const bytes = this.#encode(value);
    const membership = this.#membership;
    const index = native.shm_array_push(membership.use("push to"), membership.handle, bytes.length, bytes);
    return new Element(this, membership.check(index, "push to"), reply[Reply.offset]);
  }

  /** Returns the element's offset, or a native status for a gap or an index past the end. */
  #find(index: number): number {
    const membership = this.#membership;
    const offset = native.shm_array_offset(membership.use("read"), membership.handle, this.#compiled.size, index);
    return offset === Status.NotFound || offset === Status.BadArgument ? offset : membership.check(offset, "read");
  }

  #locate(index: number): number {
    const offset = this.#find(checkInteger("index", index, 0, ARRAY_LENGTH_MAX));
    if (offset < 0) throw this.#absence(offset, index, "read");
    return offset;
  }

  #absence(status: number, index: number, verb: string): Error {
    const failed = `Cannot ${this.#membership.action(`${verb} element ${index} of`)}`;
    if (status === Status.BadArgument) return new RangeError(`${failed}: its length is ${this.length}`);
    return new ShmError("NOT_FOUND", `${failed}: its push is under way, or its process died. Try again, or set() it`);
  }

  /**
   * The element at an index.
   *
   * @throws {RangeError} If the index is negative or not below `length`.
   */
  at(index: number): StableElement<L> {
    return new Element(this, index + 0, this.#locate(index));
  }

  /** A copy of the element at an index. */
  get(index: number): Infer<L> {
    return this.#compiled.read(this.#membership.attachment.views, this.#locate(index));
  }

  /** Overwrites an element. Like writing through a view, this is not atomic for readers. */
  set(index: number, value: Infer<L> | View<L>): void {
    checkInteger("index", index, 0, ARRAY_LENGTH_MAX);
    const bytes = this.#encode(value);
    const membership = this.#membership;
    const status = native.shm_array_set(membership.use("write to"), membership.handle, bytes.length, index, bytes);
    if (status === Status.BadArgument) throw this.#absence(status, index, "write");
    membership.check(status, "write to");
  }

  /** The elements in order, those pushed meanwhile included. */
  *[Symbol.iterator](): IterableIterator<StableElement<L>> {
    for (let index = 0, offset; (offset = this.#find(index)) !== Status.BadArgument; index++) {
      if (offset >= 0) yield new Element(this, index, offset);
    }
  }

  /** Leaves the array. Do not use its views afterwards. A second call does nothing. */
  close(): void {
    this.#checked?.detachFrom(0);
    this.#membership.leave();
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

printAs(StableArray.prototype, "StableArray", ["name"], ({ length, capacity }) => ({ length, capacity }));
