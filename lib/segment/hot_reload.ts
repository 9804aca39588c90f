// Closes, or warns of, the attachments from before a hot reload. `bun --hot` evaluates every module again, this one
// too, but keeps `globalThis` and everything that the earlier code had running.

import { quote } from "../errors.ts";
import { warnOnce } from "../warnings.ts";
import type { Attachment } from "./attachment.ts";

interface Registration {
  /** Which evaluation of this module opened it. */
  readonly evaluation: number;
  /** Closes the attachment. Null if it was opened without `hot`. */
  readonly retire: (() => void) | null;
}

/** What all evaluations of this file share. */
interface History {
  evaluationCount: number;
  /** The open attachments, by the name of their segment. */
  readonly registrations: Map<string, Set<Registration>>;
  readonly warned: Set<string>;
}

/** Stands for the names of all temporary segments, which are new each time. No segment has it. */
export const ANY_TEMPORARY = "";

/** The key includes this file's URL, so that a second copy of the library is not taken for a reload. */
const HISTORY = Symbol.for(`shmpool.reloads ${import.meta.url}`);

if (!(HISTORY in globalThis)) {
  const value: History = { evaluationCount: 0, registrations: new Map(), warned: new Set() };
  Object.defineProperty(globalThis, HISTORY, { value });
}
const history: History = Reflect.get(globalThis, HISTORY);
/** Counted on import, because earlier code may open its first segment after later code has. */
const evaluation = ++history.evaluationCount;

/** Records a new attachment, and deals with those that earlier code has to the same name. */
export function registerAttachment(attachment: Attachment, name: string, hot: boolean): void {
  if (name === ANY_TEMPORARY && !hot) return;
  const { registrations, warned } = history;
  const registration: Registration = { evaluation, retire: hot ? () => attachment.retire() : null };
  const all = registrations.get(name) ?? new Set();
  registrations.set(name, all.add(registration));
  attachment.cleanups.add(() => {
    all.delete(registration);
    if (all.size === 0) registrations.delete(name);
  });
  for (const earlier of all) {
    if (earlier.evaluation >= evaluation) continue;
    if (earlier.retire === null) warnOnce(name, () => pilingUp(name), warned);
    else if (hot) earlier.retire();
  }
}

function pilingUp(name: string): string {
  return `segment ${quote(name)} is still open in the code from before a reload, which goes on taking its messages. ` +
    "Open it with { hot: true }, and start the program again";
}
