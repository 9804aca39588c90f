import { mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { pathToFileURL } from "node:url";
import { SharedMap } from "../../mod.ts";
import { until } from "../support/harness.ts";

export const TASKS = new URL("tasks.ts", import.meta.url);
export const LIBRARY = JSON.stringify(new URL("../../mod.ts", import.meta.url).href);

export { isRunning } from "../support/system.ts";

/** What a task has set this flag to, once it has. */
export async function flag(segment, key) {
  using flags = SharedMap.open(segment, "flags");
  await until(() => flags.has(key), `a worker sets ${key}`);
  return flags.get(key);
}

export function clearFlag(segment, key) {
  using flags = SharedMap.open(segment, "flags");
  flags.delete(key);
}

/** A temporary folder. `write` returns the file's URL. */
export function scratchFolder() {
  const path = realpathSync(mkdtempSync(`${tmpdir()}/shmpool-test- é,`));
  return {
    path,
    write(name, text) {
      writeFileSync(`${path}/${name}`, text);
      return pathToFileURL(`${path}/${name}`);
    },
    [Symbol.dispose]: () => rmSync(path, { recursive: true }),
  };
}
