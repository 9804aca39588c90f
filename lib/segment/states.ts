// A block's lifecycle state: changing it and waiting for it.

import { checkInteger } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { WaitLine } from "../waiting/waits.ts";
import type { Attachment } from "./attachment.ts";
import type { Handle } from "./block.ts";

const STATE_RESERVED_MAX = 48;
const STATE_MAX = 2 ** 32 - 1;

/** As the expected state: whichever it is. */
export const ANY_STATE = -1;

export function checkState(name: string, state: number): number {
  return checkInteger(name, state, 0, STATE_MAX);
}

/** Returns the state that was found. */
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

export function stateLine({ waits }: Attachment, handle: Handle, state: number, action: string): WaitLine {
  return new WaitLine(native.shm_state_wait_key(handle, state), action, waits.stateSpinner);
}
