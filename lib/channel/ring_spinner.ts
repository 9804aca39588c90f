// How a channel's waits spin. They watch the ring from native code, which sees a change sooner and paces a stream.

import { now } from "../ffi/clock.ts";
import { native } from "../ffi/native.ts";
import { Arrival } from "../ffi/symbols.ts";
import { type Attempt, NOT_YET, type NotYet } from "../waiting/attempt.ts";
import { Spinner } from "../waiting/spinner.ts";

/**
 * A busy peer stops for longer than a normal spin at a collection or a turn of its event loop, and sleeping through that
 * costs far more than the stop. So each spin that succeeds earns this much time for a longer one. Times are in ms.
 */
const CREDIT_PER_SPIN = 0.002;
const CREDIT_MIN = 0.1;
const CREDIT_MAX = 0.5;

/**
 * How long to wait for a peer that is behind. It is short because a hypervisor can put off running a woken core until
 * this one rests, and the spin then delays the very answer that it waits for.
 */
const ANSWER_TIME = 0.2;
const SKIPS_MIN = 2;
const SKIPS_MAX = 1024;

class RingSpinner extends Spinner {
  protected readonly id: number;
  protected readonly ring: number;
  #credit = 0;

  constructor(id: number, ring: number) {
    super();
    this.id = id;
    this.ring = ring;
  }

  override spin<T>(attempt: Attempt<T>, timeout: number): T | NotYet {
    const result = super.spin(attempt, timeout);
    const credit = this.#credit;
    this.#credit = result === NOT_YET ? 0 : Math.min(credit + CREDIT_PER_SPIN, CREDIT_MAX);
    return result === NOT_YET && credit >= CREDIT_MIN ? stayAwake(attempt, Math.min(credit, timeout)) : result;
  }
}

export class SenderSpinner extends RingSpinner {
  protected override tryAgain<T>(attempt: Attempt<T>): T | NotYet {
    native.shm_channel_await_room(this.id, this.ring);
    return attempt();
  }
}

/**
 * A receiver whose attachment has just woken a peer, or sent it a stream, is probably waiting for its answer. It stays
 * awake for that, which spares the round trip its second wake-up, unless answers have not been coming in time. A
 * message from any other peer is no answer, or a stage in the middle of a pipeline would never sleep.
 */
export class ReceiverSpinner extends RingSpinner {
  #skipsLeft = 0;
  #skipsNext = SKIPS_MIN;

  protected override tryAgain<T>(attempt: Attempt<T>): T | NotYet {
    native.shm_channel_await_message(this.id, this.ring);
    return attempt();
  }

  override spin<T>(attempt: Attempt<T>, timeout: number): T | NotYet {
    const isBehind = native.shm_channel_is_peer_behind(this.id) === 1;
    return isBehind && timeout > 0 && this.#skipsLeft-- <= 0
      ? this.#awaitAnswer(attempt, timeout)
      : super.spin(attempt, timeout);
  }

  #awaitAnswer<T>(attempt: Attempt<T>, timeout: number): T | NotYet {
    let arrival: number = Arrival.nothing;
    const result = stayAwake(() => {
      arrival = native.shm_channel_arrival(this.id, this.ring);
      return arrival === Arrival.nothing ? NOT_YET : attempt();
    }, Math.min(ANSWER_TIME, timeout));
    const wasAnswered = result !== NOT_YET && arrival === Arrival.answer;
    const skips = this.#skipsNext;
    this.#skipsLeft = wasAnswered ? 0 : skips;
    this.#skipsNext = wasAnswered ? Math.max(skips >> 1, SKIPS_MIN) : Math.min(skips * 4, SKIPS_MAX);
    return result;
  }
}

function stayAwake<T>(attempt: Attempt<T>, time: number): T | NotYet {
  for (const deadline = now() + time; now() < deadline;) {
    // The peer may be waiting for this very core.
    native.shm_wait_yield();
    const result = attempt();
    if (result !== NOT_YET) return result;
  }
  return NOT_YET;
}
