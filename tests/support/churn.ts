/**
 * Replaces small raw blocks of many sizes, often enough to open the attachment's magazine, and frees them all. Returns
 * how many of them somebody else wrote to.
 */
export function churn({ raw }, stepCount) {
  const words = new Float64Array(raw.bytes.buffer);
  const live = new Array(16).fill(0);
  let overwritten = 0;
  for (let step = 0; step < stepCount + live.length; step++) {
    const index = step % live.length;
    if (live[index] !== 0) {
      if (words[raw.offset(live[index]) / 8] !== live[index]) overwritten++;
      raw.free(live[index]);
    }
    if (step >= stepCount) continue;
    live[index] = raw.alloc(16 + step * 37 % 900);
    words[raw.offset(live[index]) / 8] = live[index];
  }
  return overwritten;
}
