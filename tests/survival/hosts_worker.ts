// The module that the workers of hosts_peers.ts serve.

export function read(block) {
  return block.text();
}
