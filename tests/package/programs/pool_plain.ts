export const measure = (block) => block.bytes.length;
