// Starts the worker processes of a WorkerPool, from Deno, Bun or Node.

import { quote, ShmError } from "../errors.ts";
import { pathOfFileUrl } from "./paths.ts";
import { DENO_PERMISSIONS, hasWhole } from "./permissions.ts";
import { IS_WINDOWS, RUNTIME_NAME } from "./runtime_name.ts";
import { isOlderThan } from "./versions.ts";
import { bootScript, WORKER_MARK } from "./worker_boot.ts";
import { awaitedAtExit } from "./worker_end.ts";

/** A process in a session of its own, so that signals from the terminal miss it. It does not keep this one alive. */
export interface WorkerProcess {
  /** Resolves with words such as "exited with status 1". It never rejects. */
  readonly ended: Promise<string>;
  /** Closes its standard input. */
  dismiss(): void;
  /** Kills it, and where that is permitted the processes that it has started. */
  kill(): void;
}

export interface Launch {
  /** The URL of the file that holds the library's side of a worker. */
  readonly library: string;
  /** The URL of the user's module. */
  readonly module: string;
  /** The user's program and flags, if any. */
  readonly command: readonly string[] | undefined;
  /** Completes "Cannot ...". */
  readonly action: string;
}

interface BunProcess {
  pid: number;
  stdin: { end(): unknown };
  exited: Promise<number>;
  signalCode: string | null;
  kill(signal: string): void;
  unref(): void;
}

declare const Bun: {
  main: string;
  pathToFileURL(path: string): URL;
  spawn(command: string[], options: object): BunProcess;
};

/** Where a Bun executable has the files that were compiled into it. */
const EMBEDDED = IS_WINDOWS ? "B:/~BUN/" : "/$bunfs/";
/** On Windows a detached process has no console to print to. The native library shields a worker from Ctrl+C there. */
const APART = { detached: !IS_WINDOWS };
const RUNTIME_PROGRAM = /(^|\/)(bun|node(js|[-\d.]*))$/;

/** Returns a function that starts one worker. Both throw a ShmError if that cannot be done. */
export function launcher(launch: Launch): (settings: object) => WorkerProcess {
  const start = { Bun: bunLauncher, Deno: denoLauncher, Node: nodeLauncher }[RUNTIME_NAME](launch);
  return (settings) => {
    try {
      return start(settings);
    } catch (cause) {
      throw spawnError(cause as Error, launch);
    }
  };
}

function spawnError(cause: Error & { code?: string }, { action, command }: Launch): ShmError {
  const start = `Cannot ${action}: `;
  if (cause.name === "NotCapable") {
    return new ShmError("PERMISSION_DENIED", `${start}run Deno with --allow-run. ${cause.message}`, { cause });
  }
  if (cause.code === "ERR_ACCESS_DENIED") {
    return new ShmError("PERMISSION_DENIED", `${start}run Node with --allow-child-process`, { cause });
  }
  const program = command === undefined ? "the runtime" : quote(command[0]);
  if (cause.name === "NotFound" || cause.code === "ENOENT") {
    return new ShmError("NOT_FOUND", `${start}${program} was not found. Give its full path in command`, { cause });
  }
  const code = cause.name === "PermissionDenied" || cause.code === "EACCES" ? "PERMISSION_DENIED" : "IO";
  return new ShmError(code, `${start}${program} could not be started. ${cause.message}`, { cause });
}

/**
 * The main module never runs. Deno looks for deno.json from its folder, so there it is the user's. Bun would set
 * `import.meta.main` in it, so there it is the library.
 */
function commandLine(command: readonly string[], script: string, library: string, module: string): string[] {
  const words = IS_WINDOWS
    ? command.map((word) => word.replaceAll("\\", "/").toLowerCase().replace(/\.exe$/, ""))
    : command;
  const isDeno = words.some((word) => /(^|\/)deno[^/]*$/.test(word));
  const main = isDeno ? module : pathOfFileUrl(new URL(library));
  const isNode = !isDeno &&
    /(^|\/)node(js|[-\d.]*)$/.test(words.findLast((word) => RUNTIME_PROGRAM.test(word)) ?? "");
  return [...command, isNode ? "--import" : "--preload", script, main, WORKER_MARK];
}

function describeEnd(code: number, signal: string | null): string {
  return signal === null ? `exited with status ${code}` : `was killed by ${signal}`;
}

/** Signalling a process or closing its input fails if it has just ended, which is as good. */
function ignoringErrors(action: () => unknown): void {
  (async () => await action())().catch(() => {});
}

/** Bundling turns `tasks.ts` into `tasks.js`, but leaves the URL as it was. Only an executable makes up for that. */
function afterBundling(module: string): string {
  const { existsSync } = process.getBuiltinModule("node:fs");
  const exists = (url: string): boolean => url.startsWith("file:") && existsSync(new URL(url));
  const bundled = module.replace(/\.[cm]?tsx?$/, ".js");
  return !exists(module) && exists(bundled) ? bundled : module;
}

function bunLauncher({ library, module, command, action }: Launch): (settings: object) => WorkerProcess {
  const isExecutable = Bun.main.replaceAll("\\", "/").startsWith(EMBEDDED);
  const program = Bun.pathToFileURL(Bun.main).href;
  // With bytecode, `import.meta.url` is that of the source.
  if (isExecutable && !decodeURIComponent(library).includes(EMBEDDED)) library = program;
  const isInProgram = library === program;
  if (!isExecutable) module = afterBundling(module);
  if (isInProgram && module === program) {
    throw new ShmError("UNSUPPORTED", `Cannot ${action}: it is bundled with the program. Make it an entry point too`);
  }
  if (isExecutable && command !== undefined) {
    throw new ShmError("UNSUPPORTED", `Cannot ${action}: only this executable can run its workers. Leave out command`);
  }
  return (settings) => {
    const script = bootScript(library, isInProgram, module, settings);
    const env = { ...process.env };
    // An executable passes its arguments to the program, and takes Bun's own flags from this variable.
    if (isExecutable) env.BUN_OPTIONS = `${env.BUN_OPTIONS ?? ""} --preload=${script}`.trim();
    const line = isExecutable
      ? [process.execPath, WORKER_MARK]
      : commandLine(command ?? [process.execPath], script, library, module);
    const child = Bun.spawn(line, { stdio: ["pipe", "inherit", "inherit"], ...APART, env });
    child.unref();
    return awaitedAtExit(child.pid, {
      ended: child.exited.then((code) => describeEnd(code, child.signalCode)),
      dismiss: () => ignoringErrors(() => child.stdin.end()),
      kill() {
        if (!IS_WINDOWS) ignoringErrors(() => process.kill(-child.pid, "SIGKILL"));
        ignoringErrors(() => child.kill("SIGKILL"));
      },
    });
  };
}

function denoCommand(): string[] {
  const held = DENO_PERMISSIONS.filter(hasWhole);
  const flags = held.length === DENO_PERMISSIONS.length ? ["--allow-all"] : held.map((name) => `--allow-${name}`);
  return [Deno.execPath(), "run", "--no-prompt", ...flags];
}

function denoLauncher({ library, module, command, action }: Launch): (settings: object) => WorkerProcess {
  if (Deno.build.standalone) {
    throw new ShmError("UNSUPPORTED", `Cannot ${action}: an executable of deno compile cannot. Use a Service, or Bun`);
  }
  if (isOlderThan("2.5")) throw new ShmError("UNSUPPORTED", `Cannot ${action}: it needs Deno 2.5 or later. Upgrade it`);
  return (settings) => {
    const script = bootScript(library, false, module, settings);
    // The permissions are read for each worker, because the program may have revoked some.
    const [program, ...args] = commandLine(command ?? denoCommand(), script, library, module);
    const child = new Deno.Command(program, { args, stdin: "piped", ...APART }).spawn();
    child.unref();
    const worker: WorkerProcess = {
      ended: child.status.then(({ code, signal }) => describeEnd(code, signal), (error) => `was lost (${error})`),
      // Only `abort` closes the pipe at once, and at exit there is no later turn.
      dismiss: () => ignoringErrors(() => IS_WINDOWS ? child.stdin.abort() : child.stdin.close()),
      kill() {
        if (!IS_WINDOWS && hasWhole("run")) ignoringErrors(() => Deno.kill(-child.pid, "SIGKILL"));
        ignoringErrors(() => child.kill("SIGKILL"));
      },
    };
    // Asking whether a process runs needs the whole permission.
    return hasWhole("run") ? awaitedAtExit(child.pid, worker) : worker;
  };
}

function nodeLauncher({ library, module, command }: Launch): (settings: object) => WorkerProcess {
  const { spawn, spawnSync } = process.getBuiltinModule("node:child_process");
  // This process has had the warning that the FFI is experimental, and each worker would repeat it.
  const ownCommand = [process.execPath, "--disable-warning=ExperimentalWarning"];
  return (settings) => {
    const script = bootScript(library, false, module, settings);
    const [program, ...args] = commandLine(command ?? ownCommand, script, library, module);
    const child = spawn(program, args, { stdio: ["pipe", "inherit", "inherit"], ...APART });
    child.on("error", () => {});
    const { pid, stdin } = child;
    if (pid === undefined) {
      // `spawn` gives the reason only on a later turn. `spawnSync` fails in the same way, and gives it now.
      const { error } = spawnSync(program, ["--version"], { stdio: "ignore", timeout: 1000 });
      throw error ?? new Error("the system refused to start a process");
    }
    child.unref();
    return awaitedAtExit(pid, {
      ended: new Promise((resolve) => child.on("exit", (code, signal) => resolve(describeEnd(code!, signal)))),
      dismiss: () => void stdin.destroy(),
      kill() {
        if (!IS_WINDOWS) ignoringErrors(() => process.kill(-pid, "SIGKILL"));
        child.kill("SIGKILL");
      },
    });
  };
}
