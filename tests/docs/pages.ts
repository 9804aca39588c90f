// The manual's pages, for the tests that keep them true.

import { readdirSync, readFileSync } from "node:fs";

export const ROOT = new URL("../../", import.meta.url);

/** From the project's root. */
export const PAGES = [
  "README.md",
  ...readdirSync(new URL("docs", ROOT), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

export function read(path) {
  return readFileSync(new URL(path, ROOT), "utf8");
}

/** A page's TypeScript examples, made to import this checkout from any folder. */
export function examplesOf(page) {
  const module = JSON.stringify(new URL("mod.ts", ROOT).href);
  return [...read(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) =>
    code.replace('from "shmpool"', `from ${module}`)
  );
}
