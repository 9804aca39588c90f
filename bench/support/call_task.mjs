// What the worker threads of piscina and tinypool run.

export default function add({ a, b }) {
  return a + b;
}
