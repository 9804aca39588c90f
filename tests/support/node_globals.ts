// Gives Node the web's `Worker` and `self`, over its own threads, and the checkout as "shmpool", so that one test
// serves every runtime. Peers are started with this file as `--import`, and their threads inherit that.

import { registerHooks } from "node:module";
import { parentPort, Worker as Thread } from "node:worker_threads";

const CHECKOUT = new URL("../..", import.meta.url).href;
const SOURCES = {
  "shmpool": "mod.ts",
  "shmpool/keyv": "lib/adapters/keyv.ts",
  "shmpool/redis": "lib/adapters/redis.ts",
};

// As in deno.json, "shmpool" means the sources, unless the importer has the package installed.
registerHooks({
  resolve(specifier, context, next) {
    try {
      return next(specifier, context);
    } catch (error) {
      if (!Object.hasOwn(SOURCES, specifier)) throw error;
      return next(CHECKOUT + SOURCES[specifier], context);
    }
  },
});

globalThis.Worker = class Worker extends EventTarget {
  #thread;
  onmessage = null;

  constructor(url) {
    super();
    this.#thread = new Thread(new URL(url)).on("message", (data) => {
      const event = new MessageEvent("message", { data });
      this.onmessage?.(event);
      this.dispatchEvent(event);
    });
  }

  postMessage(value, transfer) {
    this.#thread.postMessage(value, transfer);
  }

  terminate() {
    this.#thread.terminate();
  }
};

if (parentPort !== null) globalThis.self = parentPort;
