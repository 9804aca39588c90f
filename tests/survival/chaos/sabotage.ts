// Deliberate faults, each of which the chaos check must notice. A saboteur runs one as it starts.

import { Channel, StableArray } from "../../../mod.ts";
import { PLAIN } from "./activities.ts";
import { openCounter } from "./caches.ts";
import { trespass } from "./locks.ts";
import { skip } from "./topics.ts";
import { Record, record } from "./typed.ts";

function message(actor) {
  const id = actor.logbook.newMessage(PLAIN.number);
  return actor.fill(actor.segment.alloc(64), id);
}

/** Sends the blocks and receives them again, on a channel that no peer can take them from. */
function loop(actor, blocks) {
  using channel = Channel.open(actor.segment, `saboteur ${actor.runner}`);
  for (const block of blocks) channel.sendSync(block);
  while (actor.receive(PLAIN, () => channel.tryReceive()));
}

export const SABOTAGE = {
  corrupt(actor) {
    const block = message(actor);
    block.bytes[63] ^= 1;
    loop(actor, [block]);
  },
  doubled(actor) {
    const block = message(actor);
    loop(actor, [block.clone(), block]);
  },
  reordered: (actor) => loop(actor, [message(actor), message(actor)].reverse()),
  lost(actor) {
    for (let count = 0; count < 20; count++) actor.logbook.sent(actor.logbook.newMessage(PLAIN.number));
  },
  leaked: (actor) => message(actor).transfer(),
  torn: (actor) => StableArray.open(actor.segment, "array", Record).push({ ...record(1), id: 2 }),
  trespassed: trespass,
  miscounted: (actor) => openCounter(actor.segment).increment("count", -1e6),
  skipped: skip,
  hangs: (actor) => Channel.open(actor.segment, "silent").receiveSync(),
  crashes: () => process.exit(1),
};
