// An iterator for a channel's stream. The built-in one queues `return()` behind a pending `next()`, and so never
// returns on a quiet channel.

export function iterateStream<Chunk>(
  stream: ReadableStream<Chunk>,
  options?: { preventCancel?: boolean },
): AsyncIterableIterator<Chunk> {
  const reader = stream.getReader();
  let isOver = false;
  function finish(): IteratorResult<Chunk> {
    isOver = true;
    reader.releaseLock();
    return { done: true, value: undefined };
  }
  function fail(reason: unknown): IteratorResult<Chunk> {
    const hasLeft = isOver;
    const result = finish();
    if (hasLeft) return result;
    throw reason;
  }
  const iterator: AsyncIterableIterator<Chunk> = {
    next: () => isOver ? Promise.resolve(finish()) : reader.read().then((read) => read.done ? finish() : read, fail),
    async return(value) {
      const cancelled = isOver || options?.preventCancel ? undefined : reader.cancel(value);
      finish();
      await cancelled;
      return { done: true, value };
    },
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}
