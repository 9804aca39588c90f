// Random calls, with hooks that succeed, fail, linger and call back into the pool. The model is a
// ledger of where each object is, kept only from what hooks and callers see.

import fc from "fast-check";
import { ObjectPool, ShmError } from "../../mod.ts";
import { assert, describe, it } from "../support/harness.ts";
import { seedOr } from "../survival/random.ts";
import { settle } from "./support.ts";

class HookError extends Error {}

class Ledger {
  /** An object's state is "creating", "pooled", "leased", "resetting", "doomed", "destroying" or "gone". */
  objects = [];
  leases = [];
  detached = [];
  /** Requests that wait, oldest first. */
  requests = [];
  drains = [];
  /** Each ends a hook that returned a promise. */
  lingering = [];
  unseenErrors = new Set();
  /** Failed assertions, which the pool would take for failures of a hook. */
  faults = [];
  closed = false;
  drained = false;
  everDrained = false;
  lastAsked = 0;
  lastServed = 0;
  pool = null;

  constructor(sizing, script) {
    this.sizing = sizing;
    this.script = [];
    this.limit = sizing.capacity ?? sizing.maxObjects;
    this.pool = new ObjectPool({
      ...sizing,
      create: () => {
        const object = { state: "gone" };
        this.objects.push(object);
        this.move(object, "gone", "creating");
        this.expect(!this.closed && !this.drained, "created after the end");
        return this.hook(object, (outcome) => outcome === "fail" ? "gone" : "pooled", () => object);
      },
      reset: (object) => {
        this.move(object, "pooled", "resetting");
        return this.hook(object, (outcome) => outcome === "pass" ? "pooled" : "doomed", (verdict) => verdict);
      },
      validate: sizing.validate && ((object) => {
        this.move(object, "pooled", "resetting");
        return this.hook(object, (outcome) => outcome === "pass" ? "pooled" : "doomed", (verdict) => verdict);
      }),
      destroy: (object) => {
        this.move(object, object.state === "doomed" ? "doomed" : "pooled", "destroying");
        return this.hook(object, () => "gone", () => {});
      },
      onError: (error) => this.expect(this.unseenErrors.delete(error), `reported twice or unknown: ${error}`),
    });
    this.script = [...script];
  }

  expect(condition, fault) {
    if (!condition) this.faults.push(fault);
  }

  count(state) {
    return this.objects.filter((object) => object.state === state).length;
  }

  get alive() {
    return this.objects.length - this.count("gone");
  }

  move(object, from, to) {
    this.expect(object.state === from, `an object went from ${object.state} to ${to}`);
    object.state = to;
    this.expect(this.alive <= this.limit, "more objects than the limit");
  }

  hook(object, stateAfter, result) {
    const { outcome, lingers, inside } = this.script.pop() ?? { outcome: "pass" };
    if (inside) this.run(inside);
    const end = () => {
      object.state = stateAfter(outcome);
      if (outcome !== "fail") return result(outcome === "pass");
      const error = new HookError();
      this.unseenErrors.add(error);
      throw error;
    };
    return lingers ? new Promise((resolve) => this.lingering.push(resolve)).then(end) : end();
  }

  failed = (error) => {
    if (error instanceof HookError) this.unseenErrors.delete(error);
    else if (error instanceof TypeError) this.expect(this.sizing.validate && /asynchronous/.test(error.message), error);
    else if (error?.code === "CLOSED") this.expect(this.closed || this.everDrained, "refused while open");
    else this.expect(error === "cancelled" || (error instanceof ShmError && error.code === "EXHAUSTED"), error);
  };

  leased(lease) {
    this.move(lease.value, "pooled", "leased");
    this.leases.push(lease);
  }

  /** Ends a lease, whose object is then in `state`. */
  end(pick, state) {
    const lease = takeFrom(this.leases, pick);
    if (lease) this.move(lease.value, "leased", state);
    return lease;
  }

  run([action, pick]) {
    try {
      ACTIONS[action](this, pick);
    } catch (error) {
      this.failed(error);
    }
  }

  check() {
    assert.deepEqual(this.faults, []);
    assert.equal(this.unseenErrors.size, 0, "an error was swallowed");
    assert.equal(this.count("doomed"), 0);
    if (this.closed) return assert.deepEqual([this.count("pooled"), this.requests, this.drains], [0, [], []]);
    const { capacity, ...counts } = this.pool.stats();
    assert.deepEqual(counts, {
      idle: this.count("pooled"),
      inUse: this.count("leased"),
      creating: this.count("creating"),
      resetting: this.count("resetting"),
      destroying: this.count("destroying"),
      waiting: this.requests.length,
    });
    assert.ok(this.alive <= capacity && capacity <= this.limit);
    if (this.sizing.capacity) assert.equal(capacity, this.limit);
    const validating = this.sizing.validate ? counts.resetting : 0;
    assert.ok(counts.idle <= (counts.waiting > validating ? 0 : this.sizing.maxIdle));
    if (counts.waiting > counts.creating + validating) {
      assert.equal(this.alive, this.limit, "a request waits though there is room");
    }
    if (this.drains.length > 0) assert.ok(this.alive > counts.idle, "a drain waits for nothing");
    assert.ok(this.requests.every(({ number }) => number > this.lastServed), "a request was overtaken");
    if (this.drained) assert.equal(this.alive, 0);
  }
}

const takeFrom = (list, pick) => list.splice(pick % list.length, 1)[0];

/** Starts a wait that can be cancelled, and keeps it in `list` until it ends. */
function track(ledger, list, start, succeeded) {
  const controller = new AbortController();
  list.push(controller);
  start({ signal: controller.signal })
    .then(succeeded, ledger.failed)
    .then(() => list.splice(list.indexOf(controller), 1));
  return controller;
}

const ACTIONS = {
  acquire(ledger) {
    const number = ++ledger.lastAsked;
    track(ledger, ledger.requests, (options) => ledger.pool.acquire(options), (lease) => {
      ledger.lastServed = Math.max(ledger.lastServed, number);
      ledger.leased(lease);
    }).number = number;
  },
  tryAcquire(ledger) {
    const lease = ledger.pool.tryAcquire();
    if (lease !== null) ledger.leased(lease);
  },
  release: (ledger, pick) => ledger.end(pick, "pooled")?.release(),
  finishHook: (ledger, pick) => takeFrom(ledger.lingering, pick)?.(),
  discard: (ledger, pick) => ledger.end(pick, "doomed")?.discard(),
  detach(ledger, pick) {
    const lease = ledger.end(pick, "gone");
    if (lease) ledger.detached.push(lease.detach());
  },
  attach(ledger, pick) {
    const object = takeFrom(ledger.detached, pick);
    if (!object) return;
    object.state = "pooled";
    let taken = false;
    try {
      taken = ledger.pool.tryAttach(object);
    } finally {
      if (!taken) object.state = "gone";
    }
  },
  cancel: (ledger, pick) => ledger.requests[pick % ledger.requests.length]?.abort("cancelled"),
  expand(ledger, pick) {
    const count = pick % 3;
    const { capacity } = ledger.pool.stats();
    const grows = ledger.sizing.capacity && !ledger.everDrained && capacity + count <= ledger.sizing.maxObjects;
    if (grows) ledger.limit += count;
    if (grows || !ledger.sizing.capacity) ledger.pool.expand(count).catch(ledger.failed);
  },
  refill: (ledger) => void ledger.pool.refill().catch(ledger.failed),
  trim: (ledger) => ledger.pool.trim(),
  cancelDrain: (ledger) => ledger.drains[0]?.abort("cancelled"),
  drain(ledger) {
    ledger.everDrained = true;
    track(ledger, ledger.drains, (options) => ledger.pool.drain(options), () => ledger.drained = true);
  },
  close(ledger) {
    ledger.closed = true;
    ledger.pool.close();
  },
};

const WEIGHTS = { acquire: 20, tryAcquire: 8, release: 14, finishHook: 20, drain: 1, close: 1 };
const action = fc.tuple(
  fc.oneof(...Object.keys(ACTIONS).map((name) => ({ arbitrary: fc.constant(name), weight: WEIGHTS[name] ?? 4 }))),
  fc.nat(11),
);
const hookCall = fc.record({
  outcome: fc.constantFrom("pass", "pass", "pass", "refuse", "fail"),
  lingers: fc.boolean(),
  inside: fc.oneof(fc.constant(null), fc.constant(null), action),
});
const maxIdle = fc.constantFrom(Infinity, Infinity, 2, 1, 0);
const sizing = fc.oneof(
  fc.record({ capacity: fc.integer({ min: 1, max: 3 }), maxObjects: fc.constant(5), maxIdle }),
  fc.record({ growth: fc.constantFrom(1, 3, "double"), maxObjects: fc.integer({ min: 1, max: 6 }), maxIdle }),
);
const validated = sizing.map((sizes) => ({ ...sizes, validate: true }));
const long = (item) => fc.array(item, { maxLength: 60, size: "max" });

describe("ObjectPool, in random sequences,", () => {
  it("agrees with a ledger, shows every error, and in the end destroys each object once", async () => {
    let objectCount = 0;
    const property = fc.asyncProperty(
      fc.oneof(sizing, validated),
      long(hookCall),
      long(action),
      async (sizing, script, actions) => {
        const ledger = new Ledger(sizing, script);
        for (const step of actions) {
          ledger.run(step);
          await settle();
          ledger.check();
        }
        ledger.script = [];
        ledger.run(["drain", 0]);
        for (let round = 0; round < 200 && ledger.alive + ledger.drains.length > 0; round++) {
          ledger.run(["release", 0]);
          ledger.run(["finishHook", 0]);
          await settle();
          ledger.check();
        }
        assert.equal(ledger.alive, 0);
        assert.ok(ledger.drained || ledger.closed);
        objectCount += ledger.objects.length;
      },
    );
    await fc.assert(property, { seed: seedOr(1), numRuns: 1000 });
    assert.ok(objectCount > 2000, `only ${objectCount} objects`);
  });
});
