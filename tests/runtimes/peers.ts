// Roles that any runtime can play, also one too old for `node:test`.

import { Channel, Segment, WorkerPool } from "../../mod.ts";
import { play } from "../support/peer.ts";
import { echo } from "./echo.ts";

async function refusalOf(action) {
  try {
    return await action();
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

await play({
  open: () => refusalOf(() => Segment.temp().close()),

  echo: (input) => echo({ Channel, Segment }, input),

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
