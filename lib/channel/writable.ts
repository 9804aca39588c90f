// The sending end of a channel as a web stream.

import type { BinaryData } from "../arguments.ts";
import { BytesView } from "../bytes/view.ts";
import { Block } from "../segment/block.ts";
import type { WaitOptions } from "../waiting/options.ts";

type Message = Block | BytesView | BinaryData | string;

/** What a writable needs of its channel. */
interface Sink {
  send(message: Message, options: WaitOptions): Promise<void>;
  end(): void;
}

export function writableOf(channel: Sink): WritableStream<Message> {
  const queued = new Set<Block | BytesView>();
  let over = false;
  const finish = (): void => {
    over = true;
    for (const message of queued) message.release();
    queued.clear();
  };
  return new WritableStream<Message>({
    async write(message, { signal }) {
      try {
        await channel.send(message, { signal });
        if (isMoved(message)) queued.delete(message);
      } catch (error) {
        finish();
        throw error;
      }
    },
    close() {
      finish();
      channel.end();
    },
    abort: finish,
  }, {
    // A stream that fails drops its queue without telling the sink. `size` is the only callback that sees every chunk,
    // so it notes those that must be released then.
    size(message) {
      if (isMoved(message)) queued.add(message);
      if (over) finish();
      return 1;
    },
  });
}

function isMoved(message: Message): message is Block | BytesView {
  return message instanceof Block || message instanceof BytesView;
}
