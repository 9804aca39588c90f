// Answers each request with its text in capitals, in the same block.

import { Channel, Segment } from "../../mod.ts";

self.onmessage = async ({ data: name }) => {
  using segment = Segment.open(name);
  const answers = Channel.open(segment, "answers");
  for await (const request of Channel.open(segment, "requests")) {
    new TextEncoder().encodeInto(request.text().toUpperCase(), request.bytes);
    await answers.send(request);
  }
};
