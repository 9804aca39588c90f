import { Channel, Segment } from "../../mod.ts";
import { assert, assertSound, sleep } from "../support/harness.ts";

export const PEERS = new URL("peers.ts", import.meta.url);

/** Has a peer sleep 100 times, on more attachments than Deno gives threads to. `start` takes a role and its input. */
export async function assertEchoes(start) {
  using segment = Segment.temp();
  const requests = Array.from({ length: 10 }, (_, index) => Channel.open(segment, `requests-${index}`));
  const answers = Channel.open(segment, "answers");
  await using peer = start("echo", { name: segment.name, attachments: requests.length });
  assert.equal(await peer.next(), "ready");
  for (let round = 0; round < 100; round++) {
    await sleep(1);
    await requests[round % requests.length].send(`round ${round}`);
    using answer = await answers.receive({ timeout: 30_000 });
    assert.equal(answer.text(), `round ${round}`);
  }
  for (const channel of requests) channel.end();
  await peer.result();
  assertSound(segment);
}
