// What the sender and its workers agree on.

/** Asks how many primes are below `limit`. With `crashes`, it stands for input that brings its worker down. */
export interface Task {
  id: number;
  limit: number;
  crashes: boolean;
}

export interface Result {
  id: number;
  answer: string;
}
