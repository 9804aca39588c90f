// The types of a service's handlers, and what follows from them for its callers.

import type { Segment } from "../segment/segment.ts";
import type { SyncWaitOptions, WaitOptions } from "../waiting/options.ts";

/** A handler's second argument. */
export interface CallContext {
  /** Aborted once nobody wants the result: the call timed out or was aborted, or its caller left or died. */
  readonly signal: AbortSignal;
  /** The server's segment, in which to allocate the Blocks of a result. */
  readonly segment: Segment;
  /** 1, or more if servers died while they ran this call. */
  readonly attempt: number;
}

/** Options of `callSync`. */
export interface SyncCallOptions extends SyncWaitOptions {
  /** How many servers may start the call, if each dies before it answers. A thrown error is never retried. Default: 1. */
  attempts?: number;
}

/** Options of `call` and `stream`. The `timeout` covers the whole call, or the whole stream. */
export interface CallOptions extends SyncCallOptions, WaitOptions {}

/**
 * Any handlers: each takes one input and a {@linkcode CallContext}. It is the type of those of a service or a pool that
 * was given none. Write `satisfies ServiceHandlers` after an object of handlers to have them checked.
 */
export type ServiceHandlers = Record<
  string,
  // As a method's type, it allows a handler to declare any input.
  { handle(input: unknown, context: CallContext): unknown }["handle"]
>;

/**
 * What a handler returns, or its promise resolves to.
 *
 * @internal
 */
export type ResultOf<Handler> = Handler extends (...all: never[]) => infer Result ? Awaited<Result> : never;

/**
 * What a handler yields.
 *
 * @internal
 */
export type ItemOf<Handler> = ResultOf<Handler> extends AsyncIterable<infer Item> | Generator<infer Item> ? Item
  : unknown;

/**
 * The names of the handlers that stream, or of those that do not. One with an unknown result may do either.
 *
 * @internal
 */
export type MethodOf<Handlers, Streams extends boolean> = {
  [Name in keyof Handlers & string]: Handlers[Name] extends (...all: never[]) => unknown
    ? unknown extends ResultOf<Handlers[Name]> ? Name
    : [ResultOf<Handlers[Name]>] extends [never] ? Name
    : (ResultOf<Handlers[Name]> extends AsyncIterable<unknown> | Generator ? true : false) extends Streams ? Name
    : never
    : never;
}[keyof Handlers & string];

/**
 * The arguments that follow a method's name. The input may be left out if the handler takes `undefined`. A handler that
 * expects a second input cannot be called, and the compiler's message then shows why.
 *
 * @internal
 */
export type ArgumentsOf<Handler, Options> = Handler extends (...all: infer All) => unknown
  ? Handler extends (input: never, context: CallContext) => unknown
    ? undefined extends All[0] ? [input?: All[0], options?: Options] : [input: All[0], options?: Options]
  : [input: { "A handler takes one input, and then its CallContext": never }, options?: Options]
  : never;
