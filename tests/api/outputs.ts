// The keys that each command prints with --json, with the types of their values and the words that scripts compare.

import {
  Broadcast,
  BufferPool,
  Channel,
  MixedPool,
  Segment,
  SharedCache,
  SlotPool,
  StableArray,
  t,
  Topic,
} from "../../mod.ts";
import { json, shmpool } from "../cli/run.ts";
import { freshFolder } from "../store/support.ts";
import { freshName } from "../support/harness.ts";

/** An element that has a `kind` goes by that, since each kind has keys of its own. */
function keysOf(value, path = "") {
  if (Array.isArray(value)) return [`${path}[]`, ...value.flatMap((one) => keysOf(one, `${path}[${one.kind ?? ""}]`))];
  if (typeof value === "object" && value !== null) {
    return Object.entries(value).flatMap(([key, one]) => keysOf(one, `${path}.${key}`));
  }
  const isWord = [".type", "[].check", ".error.code"].includes(path);
  return [isWord ? `${path}=${value}` : `${path}:${value === null ? "null" : typeof value}`];
}

/** With a structure and a keeper of every kind. */
function furnish(segment) {
  BufferPool.open(segment, "a", { maxBuffers: 1, maxBytes: 4096 });
  Channel.open(segment, "a").sendSync("a");
  Topic.open(segment, "a");
  Broadcast.open(segment, "a");
  SlotPool.open(segment, "a", t.u8).store(1);
  MixedPool.open(segment, "a");
  StableArray.open(segment, "a", t.u8).push(1);
  const cache = SharedCache.open(segment, "a", { maxBytes: 4096 });
  cache.set("a", "a", { ttl: 1e6 });
  cache.borrow("a");
  segment.publish("a", segment.alloc(1));
  segment.alloc(1).transfer();
}

/** `prune` is left to tests/cli, which compares all its output on a /dev/shm of its own. */
export function outputs() {
  using fresh = freshName(), folder = freshFolder();
  using segment = Segment.open(fresh.name);
  furnish(segment);
  const store = folder.open(t.struct({ a: t.u8 })).path;
  const samples = {
    "ls": [json("ls")],
    "inspect NAME": [json("inspect", fresh.name)],
    "inspect STORE": [json("inspect", store)],
    "top": shmpool("top", fresh.name, "--json", "--count=2", "--interval=1").stdout.trim().split("\n").map((line) =>
      JSON.parse(line)
    ),
    "keys": [json("keys", fresh.name, "a")],
    "get": [json("get", fresh.name, "a", "a")],
    "--version": [json("--version")],
    "verify": [json("verify", fresh.name), json("verify", store)],
    "recover": [json("recover", fresh.name)],
    "doctor": [json("doctor")],
    "rm": [json("rm", "--force", fresh.name)],
    "ERROR": [JSON.parse(shmpool("--json").stderr)],
  };
  return Object.entries(samples).map(([command, values]) => [
    `shmpool --json ${command}`,
    // A word of released.json has no blank in it.
    [...new Set(values.flatMap((value) => keysOf(value)))].map((key) => key.replaceAll(" ", "~")),
  ]);
}
