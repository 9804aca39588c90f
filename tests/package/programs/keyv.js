import { Segment, SharedMap } from "shmpool";
import { KeyvShmpool } from "shmpool/keyv";

const store = new KeyvShmpool(SharedMap.open(Segment.temp(), "keyv"));
await store.set("key", "stored");
console.log(await store.get("key"));
