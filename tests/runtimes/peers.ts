// Roles that any runtime can play, also one too old for `node:test`.

import { Channel, Segment, WorkerPool } from "../../mod.ts";
import { play, report } from "../support/peer.ts";

async function refusalOf(action) {
  try {
    return await action();
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

await play({
  open: () => refusalOf(() => Segment.temp().close()),

  /** Waits on many attachments at once, each of which sends back what it is sent. */
  async echo({ name, attachments }) {
    const loops = Array.from({ length: attachments }, async (_, index) => {
      using segment = Segment.open(name);
      const answers = Channel.open(segment, "answers");
      for await (const block of Channel.open(segment, `requests-${index}`)) await answers.send(block);
    });
    report("ready");
    await Promise.all(loops);
  },

  largeView: () =>
    refusalOf(() => {
      using segment = Segment.temp({ size: 5 * 2 ** 30 });
      return segment.raw.bytes.length;
    }),

  pool: ({ command }) =>
    refusalOf(async () => {
      await using pool = await WorkerPool.start(new URL("tasks.ts", import.meta.url), { size: 1, command });
      return await pool.call("runtime");
    }),
});
