// Runs the pinned tools from the root of the checkout.

import { spawnSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** Returns what the tool printed, or ends this process if it failed. `folder` is where it is installed. */
export function runTool(name, args, folder = ".") {
  const options = { cwd: ROOT, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] };
  const { status, stdout, error } = spawnSync(join(ROOT, folder, "node_modules/.bin", name), args, options);
  if (status !== 0) fail(`${stdout ?? ""}Cannot run ${name} ${args.join(" ")}: ${error?.message ?? "it failed"}`);
  return stdout;
}

export function fail(message) {
  console.error(message);
  process.exit(1);
}
