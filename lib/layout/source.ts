// Turns source text into functions.
//
// Closures made from one function share their type feedback, so accessors written as closures slow
// each other down once several layouts are in use. Generated ones each get their own.

/** Collects the values that generated code refers to. Nothing of a user's becomes code. */
export class Source {
  readonly #constants: unknown[] = [];
  readonly #traps: string[] = [];

  /** An expression for any value. */
  constant(value: unknown): string {
    return `c${this.#constants.push(value) - 1}`;
  }

  /**
   * A statement that throws `refusal(value)` unless the condition holds. It throws from a `valueOf`, by turning an
   * object into a number. V8 would treat a call or a `throw` that has never run as an exit from the caller's loop, and
   * would then hoist nothing out of that loop.
   */
  check(condition: string, value: string, refusal: (value: unknown) => Error): string {
    const trap = `trap${this.#traps.length}`;
    this.#traps.push(`var ${trap}Value;
      const ${trap} = {
        valueOf() { const value = ${trap}Value; ${trap}Value = 0; throw ${this.constant(refusal)}(value); },
      };`);
    return `+(${condition} ? 0 : (${trap}Value = ${value}, ${trap}));`;
  }

  /** Runs a function body and returns its result. */
  run<T>(body: string): T {
    const constants = this.#constants.map((_, index) => `const c${index} = constants[${index}];`);
    const declarations = [...constants, ...this.#traps].join("\n");
    // The counter makes each text unique. Engines cache by source text, and would let equal layouts share type
    // feedback.
    return new Function("constants", `"use strict"; // ${runCount++}\n${declarations}\n${body}`)(this.#constants);
  }
}

let runCount = 0;

/** The text as a string literal. JSON is a subset of JavaScript, so no text can break out of it. */
export function literal(text: string): string {
  return JSON.stringify(text);
}
