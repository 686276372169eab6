import { type Activation, linksAwaiting, Mailbox, type Site, type Turn } from "../activations/index.ts";

/** The activations of one stateless worker's key. They share one queue, so a slow one holds no call back. */
export class WorkerPool {
  readonly workers: Set<Activation> = new Set();
  readonly queue: Mailbox;
  readonly #site: Site;
  readonly #maxWorkers: number;
  readonly #create: () => Activation;

  constructor(site: Site, maxWorkers: number, create: () => Activation) {
    this.queue = new Mailbox(site, () => {});
    this.#site = site;
    this.#maxWorkers = maxWorkers;
    this.#create = create;
  }

  admit(turn: Turn): void {
    const free = this.queue.length === 0 ? this.#freeWorker(turn) : undefined;
    if (free !== undefined) return free.admit(turn);
    if (this.workers.size < this.#maxWorkers) {
      const worker = this.#create();
      this.workers.add(worker);
      worker.admit(turn);
      return worker.activate();
    }
    const awaiting = this.#workerAwaiting(turn);
    if (awaiting !== undefined) return awaiting.admit(turn);
    const { backlog, watch } = this.#site;
    const workers = [...this.workers];
    // A retiring worker's running turn may be waiting for this one.
    const retiring =
      turn.access === "free" ? workers.find(({ isActive, isRetiring }) => isActive && isRetiring) : undefined;
    if (retiring !== undefined) return retiring.admit(turn);
    const refusal = backlog.refusalToQueue(this.queue.length, this.queue.bytes);
    turn.host = workers.at(0) ?? turn.host;
    if (refusal !== undefined) return turn.fail(refusal);
    this.queue.push(turn);
    for (const worker of workers) watch.noteHeldUp(worker, turn, worker === turn.host);
  }

  onIdle(worker: Activation): void {
    while (worker.queueLength === 0 && this.queue.first !== undefined) {
      const turn = this.queue.first;
      if (worker.isRunningTurns && turn.access !== "free") return;
      worker.admit(this.queue.take(turn));
    }
  }

  #freeWorker({ access }: Turn): Activation | undefined {
    for (const worker of this.workers) {
      if (worker.isRetiring) continue;
      if (access === "free" || (!worker.isRunningTurns && worker.queueLength === 0)) return worker;
    }
    return undefined;
  }

  /** A worker whose own call this is, if it allows re-entry, or if no worker can ever come free. */
  #workerAwaiting(turn: Turn): Activation | undefined {
    if (turn.chain === undefined) return undefined;
    let waiting = 0;
    for (const worker of this.workers) {
      turn.host = worker;
      const links = linksAwaiting(turn);
      if (links.length > 0 && (++waiting === this.workers.size || links.some((link) => link.allowsReentry)))
        return worker;
    }
    return undefined;
  }
}
