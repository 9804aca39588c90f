// Starts a role of `peer.ts` in another process of the same runtime.

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { IS_BUN } from "./comparison.ts";

export interface Child {
  process: ChildProcess;
  /** Resolves once it is gone. */
  end(signal?: "SIGKILL"): Promise<unknown>;
}

/** Resolves once the role is ready. */
export async function startChild(role: string, ...rest: (string | number)[]): Promise<Child> {
  const script = fileURLToPath(new URL("./peer.ts", import.meta.url));
  const args = [...IS_BUN ? [] : ["run", "--allow-all"], script, role, ...rest.map(String)];
  const child = spawn(process.execPath, args, { stdio: ["pipe", "pipe", "inherit"] });
  const exited = once(child, "exit");
  const ready = await Promise.race([once(child.stdout, "data").then(() => true), exited.then(() => false)]);
  if (!ready) throw new Error(`The ${role} process ended before it was ready`);
  return {
    process: child,
    end(signal) {
      if (signal) child.kill(signal);
      else child.stdin.end();
      return exited;
    },
  };
}
