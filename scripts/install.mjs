// Installs the pinned toolchain unless it is there already. Needs only Node and npm.

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = new URL("..", import.meta.url);
const lock = readFileSync(new URL("package-lock.json", root), "utf8");
const stamp = new URL("node_modules/.installed-lock.json", root);

if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== lock) {
  // Not `npm ci`: it refuses a lock file that lacks Zig's optional packages for other platforms.
  // The log level is set because a silent caller would pass its own on and hide a failure.
  const { status } = spawnSync("npm", ["install", "--no-save", "--include=dev", "--loglevel=warn"], {
    cwd: fileURLToPath(root),
    stdio: "inherit",
  });
  if (status !== 0) process.exit(status ?? 1);
  writeFileSync(stamp, lock);
}
