// A SharedCache in front of Redis: the processes of one machine ask Redis once for a key, and a write
// on any machine invalidates it on all of them.
//
// An invalidation only deletes the value. That also keeps a load which is under way from storing what it
// read before the write.

import type { SharedCache } from "shmpool";
import { RedisClient } from "./bun_redis.ts";

const CHANNEL = "invalidations";
/** In one script, so that a writer cannot die between the write and its announcement. */
const WRITE = `redis.call("SET", KEYS[1], ARGV[1]) redis.call("PUBLISH", "${CHANNEL}", KEYS[1])`;
/** Bounds the harm of a connection that goes silent without closing. */
const LIFETIME = { ttl: 60_000 };
const RETRY_DELAY = 200;

const decoder = new TextDecoder();

export class RedisFront implements Disposable {
  readonly #cache: SharedCache;
  readonly #redis: Pick<RedisClient, "get" | "send">;
  readonly #url: string;
  #subscriber: RedisClient | null = null;
  #isListening = false;
  #retry: ReturnType<typeof setTimeout> | undefined;

  /** Commands go through `redis`. Invalidations need a connection of their own, to `url`. */
  constructor(cache: SharedCache, redis: Pick<RedisClient, "get" | "send">, url: string) {
    this.#cache = cache;
    this.#redis = redis;
    this.#url = url;
    this.#listen();
  }

  /** While it is not, every read goes to Redis. */
  get isListening(): boolean {
    return this.#isListening;
  }

  async get(key: string): Promise<string | null> {
    if (!this.#isListening) return await this.#redis.get(key);
    // As JSON, so that the absence of a key is cached too.
    const load = async () => JSON.stringify(await this.#redis.get(key));
    return JSON.parse(decoder.decode(await this.#cache.getOrLoad(key, load, LIFETIME)));
  }

  /** This machine reads the new value from now on, and the others once the announcement reaches them. */
  async set(key: string, value: string): Promise<void> {
    await this.#redis.send("EVAL", [WRITE, "1", key, value]);
    this.#cache.delete(key);
  }

  async #listen(): Promise<void> {
    const subscriber = this.#subscriber = new RedisClient(this.#url, { autoReconnect: false });
    const startAgain = () => {
      if (this.#subscriber !== subscriber) return;
      this.close();
      this.#retry = setTimeout(() => this.#listen(), RETRY_DELAY);
    };
    subscriber.onclose = startAgain;
    try {
      await subscriber.connect();
      await subscriber.subscribe(CHANNEL, (key) => this.#cache.delete(key));
    } catch {
      return startAgain();
    }
    if (this.#subscriber !== subscriber) return;
    // Redis does not repeat what was announced while nobody here listened.
    this.#cache.clear();
    this.#isListening = true;
  }

  close(): void {
    const subscriber = this.#subscriber;
    this.#subscriber = null;
    this.#isListening = false;
    clearTimeout(this.#retry);
    subscriber?.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
