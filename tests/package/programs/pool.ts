// A pool whose workers use the library themselves, and one whose workers do not.

import { SharedMap, WorkerPool } from "shmpool";

console.log("the program ran");
await using pool = await WorkerPool.start(new URL("./pool_tasks.ts", import.meta.url), { size: 1 });
using text = await pool.call("shout", pool.segment.allocFrom("moved"), { attempts: 2 });
await using plain = await WorkerPool.start(new URL("./pool_plain.ts", import.meta.url), { size: 1 });
const size = await plain.call("measure", plain.segment.alloc(7));
console.log(`${text.text()}, attempt ${SharedMap.open(pool.segment, "seen").get("attempt")}, ${size} bytes`);
