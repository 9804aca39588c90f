// Must type-check against the package's declarations alone.

import { type Block, Broadcast, Channel, Segment, type StandardSchema, t } from "shmpool";
import { KeyvShmpool } from "shmpool/keyv";
import { RedisCache } from "shmpool/redis";

using segment = Segment.temp();
const Point = t.struct({ x: t.f64 });
export const point: t.Infer<typeof Point> = { x: segment.alloc(8).as(Point).x };
export const received: Block | null = await Channel.open(segment, "jobs").receive({ signal: AbortSignal.timeout(1) });
// @ts-expect-error: were the declarations lost, everything would be `any` and this would pass.
segment.alloc("8");

declare const schema: StandardSchema<{ cents: number }>;
// @ts-expect-error: the type of the values comes from the schema.
Broadcast.open(segment, "prices", { schema }).publishSync({ cents: "1" });
// @ts-expect-error: the adapter takes a map.
new KeyvShmpool(segment);
// @ts-expect-error: the cache takes a client.
RedisCache.open(segment, "users", "redis://cache");
