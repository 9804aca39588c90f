// A block's lifecycle state: changing it and waiting for it.

import { checkInteger } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import type { Attachment } from "./attachment.ts";
import type { Block, Handle } from "./block.ts";

const STATE_RESERVED_MAX = 48;
const STATE_MAX = 2 ** 32 - 1;

/** Passed as the expected state to accept any state. */
export const ANY_STATE = -1;

export function checkState(name: string, state: number): number {
  return checkInteger(name, state, 0, STATE_MAX);
}

/** Sets the state to `next` if it is `expected`, and returns the state that was found. */
export function swapState({ id }: Attachment, handle: Handle, expected: number, next: number): number {
  if (checkState("state", next) <= STATE_RESERVED_MAX) {
    throw new ShmError(
      "RESERVED_STATE",
      `Cannot set state ${next}: 0 to ${STATE_RESERVED_MAX} are reserved. Use ${STATE_RESERVED_MAX + 1} or above`,
    );
  }
  return checked(native.shm_transition(id, handle, expected, next), "change a block's state");
}

export function transitionFailure(handle: Handle, expected: number, next: number, actual: number): ShmError {
  return new ShmError(
    "TRANSITION_FAILED",
    `Cannot move block ${handle} from state ${expected} to ${next}: it is in state ${actual}. ` +
      "Use waitFor() or tryTransition()",
    { actual },
  );
}

/** One call that waits for a block to be in a state. */
export class StateWait implements Call<void> {
  readonly #attachment: Attachment;
  readonly #block: Block;
  readonly #state: number;
  readonly #register: () => Set<Condition>;
  #forget: (() => void) | null = null;

  /** `register` gives the conditions that are cancelled when the block is released. */
  constructor(attachment: Attachment, block: Block, state: number, register: () => Set<Condition>) {
    this.#attachment = attachment;
    this.#block = block;
    this.#state = state;
    this.#register = register;
  }

  get condition(): Condition {
    const { waits } = this.#attachment;
    const { handle } = this.#block;
    const key = native.shm_state_wait_key(handle, this.#state);
    const condition = new Condition(waits, key, stateAction(handle, this.#state), waits.sharedSpinner);
    const conditions = this.#register().add(condition);
    this.#forget = () => void conditions.delete(condition);
    return condition;
  }

  mayGoFirst(): boolean {
    return true;
  }

  attempt(): void | NotYet {
    if (this.#block.state !== this.#state) return NOT_YET;
  }

  finish(): void {
    this.#forget?.();
  }
}

export function stateAction(handle: Handle, state: number): string {
  return `wait for state ${state} of block ${handle}`;
}
