// `Segment.lock`: locks that have a name in place of a block. zig/src/locks/named.zig says how they are kept.

import { encodeName } from "../arguments.ts";
import { quote } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { LockMode } from "../ffi/symbols.ts";
import { printAs } from "../printing.ts";
import { Condition } from "../waiting/condition.ts";
import { type FormOptions, formOptions } from "../waiting/options.ts";
import type { Attachment } from "./attachment.ts";
import { LockRequest } from "./locks.ts";

/** Options of every way to lock a name. */
export interface NamedLockOptions {
  /** Any number may hold a name shared, or one exclusive. Default: `"exclusive"`. */
  mode?: "exclusive" | "shared";
}

export const NAMED_LOCK_FORMS: FormOptions = formOptions<NamedLockOptions>("Segment", "lock", { mode: true });

/** A lock on a name that is held. */
export interface NamedGuard extends Disposable {
  /** How it is held. */
  readonly mode: "exclusive" | "shared";
  /**
   * Whether the last exclusive holder was killed, or exited, without unlocking, so that its work may be half done.
   * Shared guards say so until an exclusive one has been granted.
   */
  readonly recovered: boolean;
  /** Unlocks. A second call does nothing. */
  release(): void;
}

class NamedLockGuard implements NamedGuard {
  readonly #request: NamedLockRequest;

  constructor(request: NamedLockRequest) {
    this.#request = request;
  }

  get mode(): "exclusive" | "shared" {
    return this.#request.mode;
  }

  get recovered(): boolean {
    return this.#request.recovered;
  }

  release(): void {
    this.#request.release();
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

printAs(NamedLockGuard.prototype, "NamedGuard", ["mode", "recovered"], () => ({}));

export class NamedLockRequest extends LockRequest<NamedGuard> {
  readonly #name: string;
  readonly #isForFilling: boolean;

  /** The mode `"fill"` is the exclusive lock of `lookupOrCreate`, whose names are apart from those that users lock. */
  constructor(attachment: Attachment, name: string, mode: "exclusive" | "shared" | "fill") {
    const bytes = encodeName(name);
    const isForFilling = mode === "fill";
    const number = isForFilling ? LockMode.load : LockMode[mode];
    const enqueue = (): number => native.shm_lock_request_named(attachment.id, bytes, bytes.length, number);
    super(attachment, `${isForFilling ? "fill" : "name"} ${name}`, isForFilling ? "exclusive" : mode, true, enqueue);
    this.#name = name;
    this.#isForFilling = isForFilling;
  }

  protected override get action(): string {
    return `${this.#isForFilling ? "look up or create" : "lock"} ${quote(this.#name)}`;
  }

  /** Any key will do at first, because the next attempt moves the condition to that of the request in its way. */
  protected override makeCondition(): Condition {
    const { waits } = this.attachment;
    return new Condition(waits, 0, this.action, waits.sharedSpinner);
  }

  protected override makeGuard(): NamedGuard {
    return new NamedLockGuard(this);
  }
}
