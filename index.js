// What Deno, Bun and Node load when the file that package.json calls `main` does not exist. It has
// the module's names, or a complaint about those would come before the message.
//
// It has to lie here: the runtimes fall back to the package's own index.js, and to no path that
// package.json could name.

export let Block, Broadcast, BufferPool, BytesBuf, BytesPool, BytesView, Channel, MixedPool, ObjectPool, Queue;
export let Segment, SharedCache, SharedMap, ShmError, SlotPool, StableArray, Store, TestProvider, Topic;
export let Service, WorkerPool, callbackProvider, heapProvider, t;

const message = "Cannot load shmpool: its installer skipped the build. " +
  "Run `npm explore shmpool -- npm run prepare`, or install a tarball from `npm pack`, which needs none";
throw Object.assign(new Error(message), { name: "ShmError", code: "UNSUPPORTED" });
