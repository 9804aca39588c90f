// Runs the pinned tools from the root of the checkout.

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/**
 * The program and first arguments that run a tool. `folder` is where it is installed. On Windows the files of
 * node_modules/.bin need a shell, which would split and expand the arguments.
 */
export function toolCommand(name, folder = ".") {
  const modules = join(ROOT, folder, "node_modules");
  if (process.platform !== "win32") return [join(modules, ".bin", name)];
  // Zig's own launcher uses a shell too.
  if (name === "zig") return [join(modules, `@zigc/win32-${process.arch}/bin/zig.exe`)];
  const home = join(modules, name === "tsc" ? "typescript" : name);
  const { bin } = JSON.parse(readFileSync(join(home, "package.json"), "utf8"));
  const program = join(home, bin[name] ?? bin);
  return program.endsWith(".exe") ? [program] : [process.execPath, program];
}

/** The same for npm. */
export function npmCommand() {
  if (process.platform !== "win32") return ["npm"];
  const running = process.env.npm_execpath;
  const beside = join(dirname(process.execPath), "node_modules/npm/bin/npm-cli.js");
  return [process.execPath, running?.endsWith("npm-cli.js") ? running : beside];
}

/** Returns what the tool printed, or ends this process if it failed. `folder` is where it is installed. */
export function runTool(name, args, folder = ".") {
  const options = { cwd: ROOT, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] };
  const [program, ...first] = toolCommand(name, folder);
  const { status, stdout, error } = spawnSync(program, [...first, ...args], options);
  if (status !== 0) fail(`${stdout ?? ""}Cannot run ${name} ${args.join(" ")}: ${error?.message ?? "it failed"}`);
  return stdout;
}

export function fail(message) {
  console.error(message);
  process.exit(1);
}
