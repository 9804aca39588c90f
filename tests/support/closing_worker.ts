// Fills a segment so that closing it takes a while, and says when it starts to.

import { Segment } from "../../mod.ts";

self.onmessage = ({ data: { name, flag } }) => {
  const segment = Segment.open(name);
  for (let count = 0; count < 2_000_000; count++) segment.raw.alloc(16);
  Atomics.store(flag, 0, 1);
  segment.close();
};
