// `doctor`: whether this machine is fit for segments.

import { ShmError } from "../errors.ts";
import { isMacos, load, native, reply } from "../ffi/native.ts";
import { IS_WINDOWS } from "../ffi/runtime_name.ts";
import { Limits, Reply } from "../ffi/symbols.ts";
import type { SegmentInfo } from "../segment/inspection.ts";
import { Segment } from "../segment/segment.ts";
import { pathOf } from "./survey.ts";
import { bytes, flow, number, plural } from "./text.ts";

export interface Finding {
  check: string;
  status: "ok" | "warning" | "failed";
  detail: string;
}

const GiB = 2 ** 30;

function judge(check: string, isGood: boolean, fact: string, advice: string): Finding {
  return { check, status: isGood ? "ok" : "warning", detail: isGood ? fact : `${fact}. ${advice}` };
}

/** Turns a condition that stops a check into its finding. */
function attempt(check: string, run: () => Finding): Finding {
  try {
    return run();
  } catch (error) {
    if (!(error instanceof ShmError)) throw error;
    return { check, status: "failed", detail: error.message };
  }
}

function checkRoom(): Finding {
  const folder = pathOf("a").replace(/[\\/][^\\/]*$/, "");
  native.shm_filesystem();
  const [free, size] = [reply[Reply.free], reply[Reply.size]];
  const fact = size === 0
    ? `${folder} has no limit, or is missing`
    : `${folder} has ${bytes(free)} of ${bytes(size)} free`;
  const advice = "A segment may grow to 1 GiB by default. " +
    (isMacos || IS_WINDOWS ? "Free some" : "Enlarge it (docker run --shm-size=1g), or free some");
  return judge("room", size === 0 || free >= GiB, fact, advice);
}

function checkAccess(): Finding {
  using segment = Segment.temp({ size: 1 << 20 });
  using other = Segment.open(segment.name, { create: false });
  using block = segment.allocFrom("probe");
  using same = other.retain(block.handle);
  const works = same.text() === "probe" && segment.stats().attachments === 2;
  const detail = works
    ? "this user can create, join and lock a segment"
    : "two attachments do not see each other's memory or locks";
  return { check: "access", status: works ? "ok" : "failed", detail };
}

function checkLimits(): Finding[] {
  const found = new Float64Array(Limits.END);
  native.shm_tool_read_limits(found);
  const limit = (
    check: string,
    field: number,
    least: number,
    format: (count: number) => string,
    advice: string,
  ): Finding =>
    judge(
      check,
      found[field] < 0 || found[field] >= least,
      found[field] < 0 ? "unlimited" : format(found[field]),
      advice,
    );
  const needs = "A segment's sparse file is about three times its size";
  return [
    limit("open files", Limits.descriptors, 256, number, "Each attachment takes up to three: raise ulimit -n"),
    limit("address space", Limits.address_space, 64 * GiB, bytes, `${needs}, and is mapped whole: raise ulimit -v`),
    limit("file size", Limits.file_size, 32 * GiB, bytes, `${needs}: raise ulimit -f`),
    limit("pinned memory", Limits.locked_memory, 0, bytes, ""),
  ];
}

/** The segments whose processes were all killed, and that were not made with `keep`. */
export function abandonedSegments(): SegmentInfo[] {
  return Segment.list().filter(({ attachments, keep }) => attachments === 0 && !keep);
}

function checkAbandoned(): Finding {
  const abandoned = abandonedSegments();
  const held = abandoned.reduce((sum, { committed }) => sum + committed, 0);
  const fact = abandoned.length === 0 ? "none" : `${plural(abandoned.length, "segment")} with ${bytes(held)}`;
  return judge("abandoned", abandoned.length === 0, fact, "Run shmpool prune");
}

export function examine(): Finding[] {
  const library = attempt(
    "library",
    () => (load(), { check: "library", status: "ok", detail: `loaded in ${navigator.userAgent}` }),
  );
  if (library.status === "failed") return [library];
  return [
    library,
    attempt("room", checkRoom),
    attempt("access", checkAccess),
    ...IS_WINDOWS ? [] : checkLimits(),
    attempt("abandoned", checkAbandoned),
  ];
}

export function doctorScreen(findings: Finding[], width: number): string[] {
  return findings.flatMap(({ check, status, detail }) =>
    flow([status.padEnd(8) + `${check}:`, ...detail.split(" ")], width, " ", " ".repeat(8))
  );
}
