import { closedError } from "./clients.ts";

/** The requests of one opened back end, source or sink. */
export class Requests {
  readonly #running = new Set<Promise<unknown>>();
  #turn: Promise<unknown> = Promise.resolve();
  #isClosed = false;

  async run<Result>(send: () => Promise<Result>): Promise<Result> {
    if (this.#isClosed) throw closedError();
    const running = send();
    this.#running.add(running);
    return running.finally(() => this.#running.delete(running));
  }

  /** For KafkaJS's admin client, which shares one list of topics among its calls. */
  runInTurn<Result>(send: () => Promise<Result>): Promise<Result> {
    const running = this.#turn.then(() => this.run(send));
    this.#turn = running.catch(() => {});
    return running;
  }

  /** Comes before the clients disconnect: a request that KafkaJS starts or retries after that connects them again. */
  async finish(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled(this.#running);
  }
}
