// One call that receives the messages that are there, up to a limit.

import { checkInteger } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import { CHANNEL_CAPACITY_MAX } from "../ffi/symbols.ts";
import { pinHiddenClass } from "../hidden_classes.ts";
import { type Block, blocks } from "../segment/block.ts";
import type { Attachment } from "../segment/attachment.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import { timeslice } from "../waiting/timeslice.ts";
import { warnOnce } from "../warnings.ts";
import { NOT_ASKED, type Receiver } from "./receiving.ts";

/**
 * What `Channel.receiveMany` gives: an array of one or more messages, oldest first. Release each, or declare the array
 * with `using`. With `redeliver`, release each even then, or it comes again.
 */
export interface MessageBatch extends Array<Block>, Disposable {
  /**
   * Gives up the messages in the array that have not been released. With `redeliver` they are requeued, because only a
   * message's own `release()` says that it is done. Otherwise they are released.
   */
  [Symbol.dispose](): void;
}

const REQUEUED_AGAIN = "a batch from a redelivering channel was disposed with none of its messages released, and not " +
  "for the first time, so they will come again. Call release() on each message once it is done or given up";

/** Pinning waits for the first use, so that importing need not evaluate this module. */
let isPinned = false;

export class BatchReceive implements Call<MessageBatch | null> {
  readonly condition: Condition;
  readonly #receiver: Receiver;
  readonly #limit: number;

  constructor(receiver: Receiver, limit: number) {
    this.condition = receiver.condition;
    this.#receiver = receiver;
    this.#limit = checkInteger("limit", limit, 1, CHANNEL_CAPACITY_MAX);
    if (!isPinned) pinHiddenClass(batchOf(null!, releaseAll));
    isPinned = true;
  }

  attempt(): MessageBatch | null | NotYet {
    const receiver = this.#receiver;
    const first = receiver.takeBlock(NOT_ASKED);
    if (first === null || first === NOT_YET) return first;
    const batch = batchOf(first, receiver.redeliver ? requeuer(receiver.attachment) : releaseAll);
    this.#fill(batch);
    receiver.hasCaughtUp = batch.length < this.#limit;
    timeslice.charge(batch.length);
    return batch;
  }

  #fill(batch: MessageBatch): void {
    try {
      this.#receiver.takeMore(batch, this.#limit);
    } catch (error) {
      // Any other failure leaves the channel as it was, so the next call meets it and reports it.
      if (!(error instanceof ShmError && error.code === "CORRUPT")) return;
      batch[Symbol.dispose]();
      throw error;
    }
  }

  recover(): boolean {
    return this.#receiver.recover();
  }
}

/** `dispose` is not enumerable, so that the batch compares and prints as any array does. */
function batchOf(first: Block, dispose: (this: Block[]) => void): MessageBatch {
  return Object.defineProperty([first], Symbol.dispose, { value: dispose }) as MessageBatch;
}

function releaseAll(this: Block[]): void {
  for (let index = 0; index < this.length; index++) this[index].release();
}

/** After the segment has closed there is nothing left to requeue. */
function requeuer(attachment: Attachment): (this: Block[]) => void {
  return function () {
    const unreleased = attachment.closed ? [] : this.filter((message) => !blocks.isReleased(message));
    // The first time may be an exception at the first job. After that, it is probably a loop that releases none.
    if (unreleased.length === this.length && unreleased[0]?.deliveries > 1) warnOnce("batch requeued", REQUEUED_AGAIN);
    for (const message of unreleased) message.requeue();
  };
}
