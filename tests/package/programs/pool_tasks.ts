import { Block, SharedMap } from "shmpool";

export function shout(text, { segment, attempt }) {
  if (attempt === 1) process.exit(1);
  if (!(text instanceof Block)) throw new Error("the Block is of another copy of the library");
  SharedMap.open(segment, "seen").set("attempt", attempt);
  return segment.allocFrom(text.text().toUpperCase());
}
