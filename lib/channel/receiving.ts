// Taking the next message out of a channel, as a Block or as a view.

import type { BytesView } from "../bytes/view.ts";
import { ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked, failure, isOutOfMemory } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { type Block, blocks } from "../segment/block.ts";
import type { Segment } from "../segment/segment.ts";
import { small } from "../segment/views.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import { IncomingBundle, joinFailure, viewOfBlock } from "./incoming_bundle.ts";

/** Stands in for the library's answer when it has not been asked yet. No native call returns this value. */
export const NOT_ASKED = -1000;

const RUN_LENGTH_MAX = 64;
/** The handle, offset, capacity and size of each message in a run. */
const run = new Float64Array(4 * RUN_LENGTH_MAX);

/** The receiving end of one Channel. Receiving a view needs no state, so this is also the `Call` for that. */
export class Receiver implements Call<BytesView | null> {
  /** What receivers wait for: a message, or the end of the channel. */
  readonly condition: Condition;
  readonly redeliver: boolean;
  readonly attachment: Attachment;
  /** Whether the last batch took all that there was. */
  hasCaughtUp = false;
  readonly #segment: Segment;
  readonly #ring: number;

  constructor(segment: Segment, attachment: Attachment, ring: number, redeliver: boolean, condition: Condition) {
    this.condition = condition;
    this.redeliver = redeliver;
    this.#segment = segment;
    this.attachment = attachment;
    this.#ring = ring;
    condition.receives = true;
  }

  /**
   * Recovers dead peers only if that could change what an empty channel answers: by redelivering a message, or by
   * revealing that a producer died.
   */
  recover(): boolean {
    const { id, waits } = this.attachment;
    return (this.redeliver || native.shm_channel_depends_on_peers(id, this.#ring) === 1) && waits.recover();
  }

  /** Batches that follow a sender closely are small and slow it down, so this lets it get ahead, if it is streaming. */
  fallBehind(): void {
    if (this.hasCaughtUp) native.shm_channel_await_message(this.attachment.id, this.#ring);
    this.hasCaughtUp = false;
  }

  takeBlock(answer: number): Block | null | NotYet {
    if (answer === NOT_ASKED) answer = native.shm_channel_receive_block(this.attachment.id, this.#ring);
    return answer > 0 ? blocks.referenced(this.attachment, answer) : this.#takeOther(answer, toBlock);
  }

  /** Adds the messages that are there to a batch. */
  takeMore(batch: Block[], limit: number): void {
    while (batch.length < limit) {
      const wanted = Math.min(limit - batch.length, RUN_LENGTH_MAX);
      if (this.#takeRun(batch, wanted) === wanted) continue;
      const next = this.takeBlock(NOT_ASKED);
      if (next === null || next === NOT_YET) return;
      batch[batch.length] = next;
    }
  }

  /**
   * Takes a run of plain messages in one native call, and only then makes their Blocks. A locked instruction waits for
   * all earlier writes, so taking turns would make each wait for the memory of the last Block.
   */
  #takeRun(batch: Block[], wanted: number): number {
    const { attachment } = this;
    const count = native.shm_channel_receive_plain_blocks(attachment.id, this.#ring, run, wanted);
    for (let index = 0; index < 4 * count; index += 4) {
      if (run[index] === 0) throw failure(Status.Corrupt, this.condition.action);
      reply[Reply.offset] = run[index + 1];
      reply[Reply.capacity] = run[index + 2];
      batch[batch.length] = blocks.allocated(attachment, run[index], small(run[index + 3]));
    }
    return count;
  }

  attempt(): BytesView | null | NotYet {
    const answer = native.shm_channel_receive(this.attachment.id, this.#ring);
    if (answer <= 0) return this.#takeOther(answer, toView);
    return viewOfBlock(this.#segment, blocks.referenced(this.attachment, answer), this.redeliver);
  }

  /** Handles every answer but a plain message. 0 means a bundle: a message of many parts. */
  #takeOther<T>(answer: number, convert: (bundle: IncomingBundle, action: string) => T): T | null | NotYet {
    if (answer === Status.WouldBlock) return NOT_YET;
    if (answer === Status.Ended) return null;
    const { action } = this.condition;
    if (isOutOfMemory(answer) || answer === Status.BadArgument) throw joinFailure(action, reply[Reply.size]);
    checked(answer, action);
    const bundle = new IncomingBundle(this.#segment, this.attachment, this.redeliver);
    try {
      return convert(bundle, action);
    } catch (error) {
      // A damaged message that was put back would stop every receiver in turn.
      if (error instanceof ShmError && error.code === "CORRUPT") bundle.discard();
      else bundle.putBack(this.#ring);
      throw error;
    }
  }
}

export class BlockReceive implements Call<Block | null> {
  readonly condition: Condition;
  readonly #receiver: Receiver;
  #answer: number;

  /**
   * `answer` is the result of the native receive that a short path has already made. The first attempt must use it,
   * because that call may have taken a message.
   */
  constructor(receiver: Receiver, answer: number) {
    this.condition = receiver.condition;
    this.#receiver = receiver;
    this.#answer = answer;
  }

  attempt(): Block | null | NotYet {
    const answer = this.#answer;
    this.#answer = NOT_ASKED;
    return this.#receiver.takeBlock(answer);
  }

  recover(): boolean {
    return this.#receiver.recover();
  }
}

function toBlock(bundle: IncomingBundle, action: string): Block {
  return bundle.toBlock(action);
}

function toView(bundle: IncomingBundle): BytesView {
  return bundle.toView();
}
