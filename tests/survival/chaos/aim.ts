// Stops a process inside the native library, where a death can leave something half done. A signal
// at a random moment mostly finds it in JavaScript.

import { readFileSync } from "node:fs";
import { sleep } from "../../support/harness.ts";
import { PROC, SIGNALS } from "../../support/needs.ts";
import { isStopped } from "../support.ts";

const TRIES_MAX = 12;

function libraryCode(pid) {
  if (!PROC.isMet) return [0, 0];
  const found = readFileSync(`/proc/${pid}/maps`, "latin1").match(/^(\w+)-(\w+) r-x.*libshmpool/m);
  return found === null ? [0, 0] : [parseInt(found[1], 16), parseInt(found[2], 16)];
}

/** Where a stopped process is. Some systems do not say, and then the first try has to do. */
function position(pid) {
  if (!PROC.isMet) return null;
  try {
    const fields = readFileSync(`/proc/${pid}/syscall`, "latin1").trim().split(" ");
    return { address: Number(fields.at(-1)), inSystemCall: fields[0] !== "-1" };
  } catch {
    return null;
  }
}

/**
 * Leaves the peer stopped, and returns whether that is in the library. The ends of system calls
 * attract signals, so they count only if `systemCalls` says so, or on the last tries. On Windows it leaves the peer running.
 */
export async function stopInLibrary(peer, systemCalls) {
  if (!SIGNALS.isMet) return false;
  const [start, end] = libraryCode(peer.pid);
  for (let tries = 1;; tries++) {
    peer.signal("SIGSTOP");
    do await sleep(0); while (!isStopped(peer.pid));
    const found = position(peer.pid);
    if (found === null) return false;
    const inside = found.address >= start && found.address < end;
    if (tries === TRIES_MAX || (inside && (systemCalls || !found.inSystemCall || tries > TRIES_MAX / 2))) return inside;
    peer.signal("SIGCONT");
    await sleep(0);
  }
}
