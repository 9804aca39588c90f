// The layouts that the typed tests and their peers agree on.

import { t } from "../../mod.ts";

export const Job = t.struct({ maker: t.u32, number: t.u32, echo: t.array(t.u32, 14) });
/** Links are indices, and -1 is none. */
export const TreeNode = t.struct({ word: t.string(12), left: t.i32, right: t.i32, weight: t.u64 });
export const Slab = t.bytes(1 << 20);

export const job = (maker, number) => ({ maker, number, echo: new Array(14).fill(maker + number) });
export const isWhole = ({ maker, number, echo }) => [...echo].every((word) => word === maker + number);
