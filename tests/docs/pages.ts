// The manual's pages, for the tests that keep them true.

import { readdirSync, readFileSync } from "node:fs";

export const ROOT = new URL("../../", import.meta.url);

/** From the project's root. */
export const PAGES = [
  "README.md",
  ...readdirSync(new URL("docs", ROOT), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name.replaceAll("\\", "/")}`),
];

/** Their examples need several processes or a server, and have tests of their own. */
export const PAGES_RUN_APART = ["README.md", "docs/recipes.md", "docs/redis.md"];

export function read(path) {
  return readFileSync(new URL(path, ROOT), "utf8");
}

/** A page's TypeScript examples, made to import this checkout from any folder. */
export function examplesOf(page) {
  const files = { shmpool: "mod.ts", "shmpool/keyv": "lib/adapters/keyv.ts", "shmpool/redis": "lib/adapters/redis.ts" };
  const resolve = (name) => name in files ? new URL(files[name], ROOT).href : import.meta.resolve(name);
  return [...read(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) =>
    code.replace(
      /^(import .* from |\} from |.*await import\()"(?!node:|\.)(.*)"/gm,
      (_, start, name) => start + JSON.stringify(resolve(name)),
    )
  );
}
