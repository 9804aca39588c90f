// Never run: service_typing_test.ts has it type-checked.

import { type Block, type CallContext, type Segment, Service, type ServiceHandlers } from "../../mod.ts";

declare const segment: Segment;
declare const image: Block;
type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typed<Expected>(): <Actual>(
  value: Actual,
  ...proof: Equal<Actual, Expected> extends true ? [] : [never]
) => void;

const handlers = {
  add: ({ a, b }: { a: number; b: number }) => a + b,
  resize: (input: { image: Block }, _: CallContext) => Promise.resolve(input.image),
  ping: () => "pong",
  maybe: (limit?: number) => [limit ?? 0],
  refuse(): never {
    throw new Error("no");
  },
  async *frames(_: { path: string }) {
    yield image;
  },
  *lines() {
    yield "line";
  },
  version: 1,
};

const service = Service.open<typeof handlers>(segment, "s");
await using _server = service.serve(handlers, { concurrency: 4 });
typed<Promise<number>>()(service.call("add", { a: 1, b: 2 }, { timeout: 1, attempts: 3 }));
typed<Block>()(service.callSync("resize", { image }));
typed<Promise<string>>()(service.call("ping"));
typed<Promise<number[]>>()(service.call("maybe", undefined, { ref: false }));
typed<Promise<never>>()(service.call("refuse"));
typed<AsyncIterableIterator<Block>>()(service.stream("frames", { path: "a" }));
typed<AsyncIterableIterator<string>>()(service.stream("lines"));

// @ts-expect-error: there is no such method.
service.call("sub", { a: 1, b: 2 });
// @ts-expect-error: it is no function.
service.call("version");
// @ts-expect-error: the input is missing.
service.call("add");
// @ts-expect-error: the input has another type.
service.call("add", { a: 1, b: "2" });
// @ts-expect-error: options are not an input.
service.call("ping", { timeout: 1 });
// @ts-expect-error: it streams.
service.call("frames", { path: "a" });
// @ts-expect-error: it does not stream.
service.stream("maybe");
// @ts-expect-error: a blocked thread sees no signal.
service.callSync("ping", undefined, { signal: AbortSignal.abort() });
// @ts-expect-error: handlers are missing.
service.serve({ add: handlers.add });

interface Api {
  length(text: string): Promise<number>;
}
Service.open<Api>(segment, "s").serve({ length: (text) => Promise.resolve(text.length) });

const untyped = Service.open(segment, "s");
untyped.serve({ add: handlers.add, attempt: (_, { attempt }) => attempt });
typed<Promise<unknown>>()(untyped.call("anything", 1));
typed<AsyncIterableIterator<unknown>>()(untyped.stream("anything"));

const plain = {
  sum: (a: number, b: number) => a + b,
  scale: (size: number, factor = 2) => size * factor,
  fetch: (url: string, _: { signal?: AbortSignal } = {}) => url,
};
const library = Service.open<typeof plain>(segment, "s");
typed<Promise<string>>()(library.call("fetch", "url"));
// @ts-expect-error: it would get the context as `b`.
library.call("sum", 1);
// @ts-expect-error: it would get the context in place of its default.
library.call("scale", 1);
// @ts-expect-error: likewise.
plain satisfies ServiceHandlers;
({ count: (start: number, { attempt }) => start + attempt }) satisfies ServiceHandlers;
