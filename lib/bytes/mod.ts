// The public names of byte views and buffers.

export { BytesBuf, type BytesFillOptions, type BytesReadOptions } from "./buf.ts";
export type { BytesReadResult, BytesSink, BytesSource, BytesWriteResult } from "./io.ts";
export type { BytesNumberReader } from "./number_reader.ts";
export type { BytesNumberWriter } from "./number_writer.ts";
export { BytesPool } from "./pool.ts";
export {
  type BytesBlock,
  type BytesConsumer,
  type BytesPart,
  type BytesProvider,
  callbackProvider,
  heapProvider,
  TestProvider,
  type TestProviderOptions,
} from "./provider.ts";
export type { BytesStreamOptions } from "./streams.ts";
export type { BytesOptions } from "./chunk_allocator.ts";
export { BytesView } from "./view.ts";
