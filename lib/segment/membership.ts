// What all named structures, such as channels and caches, do alike: being opened, closed and removed.

import { checkBoolean, decoder, encodeName } from "../arguments.ts";
import { closedHere, quote } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply } from "../ffi/symbols.ts";
import { Condition } from "../waiting/condition.ts";
import type { Spinner } from "../waiting/spinner.ts";
import type { Attachment } from "./attachment.ts";
import { attachmentOf, type Segment } from "./segment.ts";

/** What the `open` of every named structure takes. */
export interface OpenOptions {
  /** With `false`, one that does not exist throws `NOT_FOUND`. Default: `true`. */
  create?: boolean;
}

/** The `create` argument of a native open, from options that are known to be an object. */
export function creationOf(options: OpenOptions | undefined): number {
  return checkBoolean("create", options?.create) === false ? 0 : 1;
}

/** What an object such as a Channel holds while it has a named structure open. */
export class Membership {
  readonly attachment: Attachment;
  /** How messages name the structure, such as `cache "pages"`. */
  readonly title: string;
  /** Names the structure in native calls. */
  readonly handle: number;
  /** The native reference that keeps the structure's memory while it is open here. */
  readonly reference: number;
  readonly created: boolean;
  /** The conditions whose waiters are rejected when this object leaves the structure. */
  readonly conditions = new Set<Condition>();
  closed = false;
  #isDisposed = false;

  /** Must directly follow a native open, because it reads that call's reply. */
  constructor(attachment: Attachment, title: string) {
    this.attachment = attachment;
    this.title = title;
    this.handle = reply[Reply.cursor];
    this.reference = reply[Reply.reference];
    this.created = reply[Reply.created] !== 0;
  }

  /**
   * Returns the attachment's id, or throws if the structure or its segment is closed here. `verb` and the title
   * complete "Cannot ...".
   */
  use(verb: string): number {
    return this.closed || this.attachment.closed ? this.#refuse(verb) : this.attachment.id;
  }

  #refuse(verb: string): never {
    if (!this.closed) this.attachment.use(this.action(verb));
    throw closedHere(this.action(verb), this.#isDisposed);
  }

  action(verb: string): string {
    return `${verb} ${this.title}`;
  }

  /** Makes a condition to wait on. Its waiters are rejected when this object leaves the structure. */
  condition(key: number, verb: string, spinner?: Spinner): Condition {
    const condition = new Condition(this.attachment.waits, key, this.action(verb), spinner);
    this.conditions.add(condition);
    return condition;
  }

  /** Returns a native result, or throws if it is a status. */
  check(result: number, verb: string): number {
    return result >= 0 ? result : checked(result, this.action(verb));
  }

  /** The text that the structure's maker stored with it. */
  description(): string {
    const read = (text: Uint8Array): number =>
      this.check(native.shm_description(this.attachment.id, this.reference, text, text.length), "open");
    const text = new Uint8Array(read(new Uint8Array(1)) + 1);
    return decoder.decode(text.subarray(0, read(text)));
  }

  /** Call before leaving at the end of a `using`, so that later errors can say so. */
  noteDisposal(): void {
    this.#isDisposed ||= !this.closed;
  }

  /**
   * Rejects the waits and releases the reference. Pass `release` if leaving takes more than that. A second call does
   * nothing.
   */
  leave(release: (id: number, reference: number) => unknown = native.shm_release): void {
    if (this.closed || this.attachment.closed) return;
    this.closed = true;
    for (const condition of this.conditions) condition.cancel("it was closed");
    release(this.attachment.id, this.reference);
  }
}

/** The checked arguments of an `open` or a `remove`. */
export interface Naming {
  readonly attachment: Attachment;
  readonly bytes: Uint8Array;
  readonly title: string;
}

export function naming(segment: Segment, noun: string, name: string): Naming {
  return { attachment: attachmentOf(segment), bytes: encodeName(name), title: `${noun} ${quote(name)}` };
}

export function removeNamed({ attachment, bytes, title }: Naming, space: number): boolean {
  const action = `remove ${title}`;
  return checked(native.shm_remove(attachment.use(action), space, bytes, bytes.length), action) === 1;
}
