// Never run: tests/calls/service_typing_test.ts has it type-checked.

import { type Segment, SharedMap } from "../../mod.ts";

declare const segment: Segment;

type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
const documents = SharedMap.open<Json>(segment, "documents");
documents.set("copy", documents.get("original") ?? null);
documents.update("list", (old = null) => [old]);
// @ts-expect-error: it may be any JSON.
documents.get("original") satisfies string | undefined;

const rooms = SharedMap.open<{ members: Set<string>; seen: Map<string, number[]>; at: [number, string] }>(segment, "r");
const room = rooms.get("lobby")!;
room.at satisfies readonly [number, string];
rooms.set("lobby", { ...room, members: new Set(room.members).add("ada") });
// @ts-expect-error: this would change only the caller's copy.
room.members.add("ada");
// @ts-expect-error: and so would this.
room.seen.delete("ada");
// @ts-expect-error: it is frozen.
room.seen.get("ada")?.push(1);

SharedMap.open<ReadonlySet<string>>(segment, "s").get("key")?.has("ada") satisfies boolean | undefined;
SharedMap.open<ReadonlyMap<string, number>>(segment, "m").get("key")?.get("ada") satisfies number | undefined;
