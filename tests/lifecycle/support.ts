import { Peer } from "../support/processes.ts";

export const PEERS = new URL("./peers.ts", import.meta.url);

export function peer(runtime, role, input, options) {
  return new Peer(runtime, PEERS, role, input, options);
}

/** The texts of the messages up to the end. */
export async function drain(channel, texts = []) {
  for (let message; (message = await channel.receive({ timeout: 30_000 })) !== null; message.release()) {
    texts.push(message.text());
  }
  return texts;
}
