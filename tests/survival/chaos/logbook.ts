// What the chaos peers did, kept where their deaths cannot lose it: in a second segment that is
// only ever read and written as plain memory.
//
// A route is a way for a message to travel: a channel, parking, or a pool of tokens. A runner runs one peer
// at a time. Message numbers come from one counter, so those of each runner rise, across deaths too.

export const RUNNER_COUNT = 4;
const ROUTE_COUNT_MAX = 8;
export const BOARD_SIZE = 32;

export const FAULTS = ["corrupt", "doubled", "reordered", "torn", "trespassed", "miscounted", "skipped"];
const NEXT_ID = FAULTS.length;
const TALLIES = ["recoveries", "loads", "increments", "incrementsBegun", "publishers", "broadcasts"];

// A message's byte: its route, two flags, and how often it has been received.
const ROUTE_MASK = ROUTE_COUNT_MAX - 1;
const SENT = 8;
const FINISHED = 16;
const RECEIPT = 32;
const RECEIPTS_MAX = 7;

/** In 32-bit words: a cache line each. */
const RUNNER_STRIDE = 16;
const FIXED_SIZE = 4096;

export class Logbook {
  #counters;
  #tallies;
  #runners;
  #messages;
  /** Handles that anyone may try to retain. */
  shown;
  /** Handles that may be parked. A slot is written by the runner `slot % RUNNER_COUNT` alone. */
  parked;

  static create(segment, messageCount) {
    segment.publish("logbook", segment.alloc(FIXED_SIZE + messageCount));
    return new Logbook(segment);
  }

  constructor(segment) {
    const { buffer, length } = segment.lookup("logbook").bytes;
    this.#counters = new Int32Array(buffer, 0, 16);
    this.#tallies = new Int32Array(buffer, 512, TALLIES.length);
    this.#runners = new Int32Array(buffer, 1024, RUNNER_COUNT * RUNNER_STRIDE);
    this.shown = new Float64Array(buffer, 2048, BOARD_SIZE);
    this.parked = new Float64Array(buffer, 3072, BOARD_SIZE);
    this.#messages = new Uint8Array(buffer, FIXED_SIZE, length - FIXED_SIZE);
  }

  fault(kind) {
    Atomics.add(this.#counters, FAULTS.indexOf(kind), 1);
  }

  faults() {
    return Object.fromEntries(FAULTS.map((kind, index) => [kind, this.#counters[index]]));
  }

  /** Returns the new total. */
  tally(kind, amount = 1) {
    return Atomics.add(this.#tallies, TALLIES.indexOf(kind), amount) + amount;
  }

  total(kind) {
    return Atomics.load(this.#tallies, TALLIES.indexOf(kind));
  }

  /** Makes a total at least `value`. */
  raise(kind, value) {
    for (let seen; (seen = this.total(kind)) < value;) {
      Atomics.compareExchange(this.#tallies, TALLIES.indexOf(kind), seen, value);
    }
  }

  step(runner) {
    this.#runners[runner * RUNNER_STRIDE]++;
  }

  steps(runner) {
    return Atomics.load(this.#runners, runner * RUNNER_STRIDE);
  }

  /** A death between this and `endReceive` may take one message of the route with it. */
  beginReceive(runner, route) {
    this.#runners[runner * RUNNER_STRIDE + 1] = route + 1;
  }

  endReceive(runner) {
    this.#runners[runner * RUNNER_STRIDE + 1] = 0;
  }

  /** The route that a dead runner was receiving from, or -1. */
  takeReceiving(runner) {
    return Atomics.exchange(this.#runners, runner * RUNNER_STRIDE + 1, 0) - 1;
  }

  #isFull() {
    return this.#counters[NEXT_ID] >= this.#messages.length - RUNNER_COUNT;
  }

  /** The number for a new message, or -1 once the logbook is full. */
  newMessage(route) {
    if (this.#isFull()) return -1;
    const id = Atomics.add(this.#counters, NEXT_ID, 1);
    this.#messages[id] = route;
    return id;
  }

  sent(id) {
    Atomics.or(this.#messages, id, SENT);
  }

  received(id, route, deliveries) {
    const before = Atomics.load(this.#messages, id);
    if ((before & ROUTE_MASK) !== route) return this.fault("corrupt");
    if (before / RECEIPT >= RECEIPTS_MAX) return;
    const receipts = Math.floor(Atomics.add(this.#messages, id, RECEIPT) / RECEIPT);
    if (receipts >= deliveries || (before & FINISHED) !== 0) this.fault("doubled");
  }

  /** Its receiver has released it, so it must never come again. */
  finished(id) {
    Atomics.or(this.#messages, id, FINISHED);
  }

  /** How many sends returned, and by route how many of those nobody is known to have received. */
  audit() {
    const missing = new Array(ROUTE_COUNT_MAX).fill(0);
    let sent = 0;
    for (let id = 0, end = this.#counters[NEXT_ID]; id < end; id++) {
      const entry = this.#messages[id];
      if ((entry & SENT) === 0) continue;
      sent++;
      if (entry < RECEIPT) missing[entry & ROUTE_MASK]++;
    }
    return { sent, missing, full: this.#isFull() };
  }
}
