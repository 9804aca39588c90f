// The three clients, each as its users would make it.

export const CLIENTS = ["ioredis", "node-redis", ..."Bun" in globalThis ? ["Bun"] : []];

/** `options` are those that `RedisCache.open` needs for this client. */
export async function connect(kind, url, settings = {}) {
  const ready = (client, send, close, options = {}) => ({ client, send, options, [Symbol.dispose]: close });
  if (kind === "ioredis") {
    const { Redis } = await import("ioredis");
    const client = new Redis(url, { retryStrategy: () => 20, maxRetriesPerRequest: null, ...settings });
    return ready(client.on("error", () => {}), (...command) => client.call(...command), () => client.disconnect());
  }
  if (kind === "node-redis") {
    const { createClient } = await import("redis");
    const client = createClient({ url, socket: { reconnectStrategy: 20 }, ...settings });
    await client.on("error", () => {}).connect();
    return ready(client, (...command) => client.sendCommand(command), () => client.isOpen && client.destroy());
  }
  const client = new Bun.RedisClient(url);
  await client.connect();
  return ready(client, (command, ...rest) => client.send(command, rest), () => client.close(), { url });
}
