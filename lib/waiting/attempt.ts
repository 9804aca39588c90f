// Everything that can wait is written as an attempt: a function that either does the work or changes nothing.

/** What an attempt returns when it would have to wait. */
export const NOT_YET: unique symbol = Symbol("not yet");

export type NotYet = typeof NOT_YET;

/** Tries an operation once, without waiting. */
export type Attempt<T> = () => T | NotYet;
