// What runs in a worker process: it loads the user's module, serves its exports and tells the pool how that went.

import { encoder } from "../arguments.ts";
import { quote } from "../errors.ts";
import { inDirectory } from "../ffi/directory.ts";
import { load, native } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { exitOnUncaughtErrors, latestEntry, offerEntry, type WorkerEntry } from "../ffi/worker_boot.ts";
import { onRequestToEnd } from "../ffi/worker_end.ts";
import { attachmentOf, Segment } from "../segment/segment.ts";
import { encodeThrown } from "./bodies.ts";
import { Service } from "./service.ts";

/** The file that a worker imports to get here. In the package, or in a bundle, it holds the whole library. */
export const LIBRARY_URL: string = import.meta.url;

export interface WorkerSettings {
  readonly segment: string;
  readonly directory: string;
  /** Whether the segment ends with the pool. */
  readonly ownsSegment: boolean;
  readonly service: string;
  /** The name under which to publish the report. */
  readonly report: string;
  readonly module: string;
  readonly concurrency: number;
}

/** A worker's process id once it serves, or the encoded error that kept it from that. */
export type Report = { pid: number } | { thrown: Uint8Array };

interface Entry extends WorkerEntry<WorkerSettings> {
  serve(settings: WorkerSettings, handlers: object): void;
}

async function run(settings: WorkerSettings, loadModule: () => Promise<object>): Promise<void> {
  exitOnUncaughtErrors();
  load();
  const name = encoder.encode(settings.ownsSegment ? settings.segment : "");
  inDirectory(settings.directory, () => checked(native.shm_worker_follow_pool(name, name.length), "start a worker"));
  try {
    const handlers = await loadModule();
    if (!Object.values(handlers).some((value) => typeof value === "function")) {
      throw new TypeError(`Cannot serve ${quote(settings.module)}: it exports no function. Export each handler`);
    }
    // The module may have brought a copy of the library, as in an executable. Its handlers know only that one's Blocks.
    latestEntry<Entry>().serve(settings, handlers);
  } catch (error) {
    if (native.shm_worker_has_pool_ended() === 0) {
      report(join(settings), settings, { thrown: encodeThrown(asError(error)).slice() });
    }
    process.exit(1);
  }
}

function join(settings: WorkerSettings): Segment {
  // The pool has decided whose segment to trust.
  return Segment.open(settings.segment, { create: false, owner: "any", directory: settings.directory });
}

/** A published report outlasts the worker, so the pool finds it even if the first call is fatal. */
function report(segment: Segment, settings: WorkerSettings, value: Report): void {
  using block = segment.allocValue(value);
  segment.publish(settings.report, block);
}

function serve(settings: WorkerSettings, handlers: object): void {
  const segment = join(settings);
  const service = Service.open<object>(segment, settings.service, { create: false });
  const server = service.serve(handlers, { concurrency: settings.concurrency });
  // A worker whose handler has closed the segment would otherwise stay, and serve nothing.
  attachmentOf(segment).cleanups.add(() => queueMicrotask(() => process.exit(1)));
  onRequestToEnd(() => {
    server.close().then(() => process.exit(0));
    if (native.shm_worker_has_pool_ended() === 0) return;
    segment.unpublish(settings.report);
    Service.remove(segment, settings.service);
  });
  report(segment, settings, { pid: process.pid });
}

/** Bun reports syntax errors and missing modules with classes of its own, which keep the details in getters. */
function asError(thrown: unknown): unknown {
  const first = thrown instanceof AggregateError ? thrown.errors[0] : thrown;
  if (first?.name !== "BuildMessage" && first?.name !== "ResolveMessage") return thrown;
  const { position, code } = first;
  // The importer of the user's module is the preloaded script, whose URL is long and says nothing.
  const message = String(first.message).replace(/ (imported )?from '?\/?data:text\S*/, "");
  const text = position ? `${message}, at ${position.file}:${position.line}:${position.column}` : message;
  return first.name === "BuildMessage" ? new SyntaxError(text) : Object.assign(new Error(text), { code });
}

const entry: Entry = { run, serve };
offerEntry(entry);
