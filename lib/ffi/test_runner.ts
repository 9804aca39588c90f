// Whether the program is a test, run by `deno test`, `bun test` or `node --test`.

interface Globals {
  Deno?: { test?: { name: string } };
  Bun?: { main: string; env: Record<string, string | undefined> };
}

function detect({ Deno, Bun }: Globals): boolean {
  if (Deno === undefined && Bun === undefined) {
    // Node's own runner sets the first variable, and Jest and Vitest the second.
    const env = globalThis.process?.env;
    return env?.NODE_TEST_CONTEXT !== undefined || env?.NODE_ENV === "test";
  }
  // Outside `deno test`, `Deno.test` is a function of another name that does nothing.
  if (Bun === undefined) return Deno?.test?.name === "test";
  // `bun test` sets NODE_ENV only if it has no value.
  return Bun.env.NODE_ENV === "test" || /[._](test|spec)\.[cm]?[jt]sx?$/.test(Bun.main);
}

export const IS_UNDER_TEST: boolean = detect(globalThis as Globals);
