// The peer's side of `assertEchoes`. Each peer passes in its own copy of the module.

import { report } from "../support/peer.ts";

/** Waits on many attachments at once, each of which sends back what it is sent. */
export async function echo({ Channel, Segment }, { name, attachments }) {
  const loops = Array.from({ length: attachments }, async (_, index) => {
    using segment = Segment.open(name);
    const answers = Channel.open(segment, "answers");
    for await (const block of Channel.open(segment, `requests-${index}`)) await answers.send(block);
  });
  report("ready");
  await Promise.all(loops);
}
