// How to start a script in either runtime, at the version that package.json pins.

import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { IS_BUN } from "./comparison.ts";

export type Runtime = "Deno" | "Bun";

export const THIS_RUNTIME: Runtime = IS_BUN ? "Bun" : "Deno";
export const OTHER_RUNTIME: Runtime = IS_BUN ? "Deno" : "Bun";

/** The full path of a file of the project. */
export function projectPath(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

export function executable(runtime: Runtime): string {
  return runtime === THIS_RUNTIME ? process.execPath : projectPath(`node_modules/.bin/${runtime.toLowerCase()}`);
}

/** Makes `dist` anew, for this machine, and has the scripts that are started from now on import it. */
export function usePackage(): void {
  if (process.env.BENCH_PACKAGE !== undefined) return;
  console.log("Building the package.");
  const env = { ...process.env, SHMPOOL_TARGETS: "host" };
  const script = [projectPath("scripts/package.mjs"), "--no-reference"];
  execFileSync("node", script, { env, stdio: ["ignore", "inherit", "inherit"] });
  process.env.BENCH_PACKAGE = projectPath("bench/package_imports.json");
}

/** The arguments that run a script of the project. Only Deno takes `v8Flags`. */
export function scriptArguments(runtime: Runtime, script: string, v8Flags?: string): string[] {
  const imports = process.env.BENCH_PACKAGE;
  const flags = runtime === "Bun"
    ? [imports && `--tsconfig-override=${imports}`]
    : ["run", "--allow-all", imports && `--import-map=${imports}`, v8Flags && `--v8-flags=${v8Flags}`];
  return [...flags.filter((flag) => flag !== undefined), projectPath(script)];
}
