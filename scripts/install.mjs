// Installs the pinned toolchain unless it is there already. Needs only Node and npm.

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { npmCommand } from "./tools.mjs";

/** Installs what the package.json in a folder asks for. The folder is given as a URL. */
export function install(folder) {
  // A packed copy has no lock file, but its package.json pins the same versions.
  const pins = ["package-lock.json", "package.json"].map((name) => new URL(name, folder)).find(existsSync);
  const lock = readFileSync(pins, "utf8");
  const stamp = new URL("node_modules/.installed-lock.json", folder);
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === lock) return;

  // Not `npm ci`: a packed copy has no lock file.
  // The log level is set because a silent caller would pass its own on and hide a failure.
  const [npm, ...args] = [...npmCommand(), "install", "--no-save", "--include=dev", "--loglevel=warn"];
  const { status } = spawnSync(npm, args, {
    cwd: fileURLToPath(folder),
    // Standard output belongs to `npm pack`, which may be printing JSON.
    stdio: ["inherit", 2, "inherit"],
    // npm runs `prepare` after installing, and passes on the flags of the command that led here.
    env: { ...process.env, SHMPOOL_TARGETS: "none", npm_config_dry_run: "false", npm_config_global: "false" },
  });
  if (status !== 0) process.exit(status ?? 1);
  // Not in place: node_modules may be made of hard links.
  rmSync(stamp, { force: true });
  writeFileSync(stamp, lock);
}

install(new URL("..", import.meta.url));
