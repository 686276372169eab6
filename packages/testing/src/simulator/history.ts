import { QuernError } from "@quern/core/errors";
import type { Access, ActivationRecord, CallRecord, SiloFate, TurnRecord, WriteRecord } from "../checkers/index.ts";
import { describeThrown } from "./describe.ts";

export interface HistoryNeeds {
  nowMs(): number;
  trace(line: string): void;
  /** The current silo id of the process with that name. */
  fateOf(process: string): SiloFate;
}

/** A call that has been made. `ended` never rejects. */
export interface MadeCall {
  readonly record: CallRecord;
  readonly ended: Promise<void>;
}

export interface TurnKind {
  /** Leave it out for a hook or a tick. */
  readonly callId?: number | undefined;
  /** Default "write". */
  readonly access?: Access;
  /** Default none. */
  readonly limitMs?: number;
}

/** What callers and grains saw in one run, in one order. It knows nothing of the runtime's inside. */
export class History {
  readonly calls: CallRecord[] = [];
  readonly turns: TurnRecord[] = [];
  readonly activations: ActivationRecord[] = [];
  readonly writes: WriteRecord[] = [];
  readonly #needs: HistoryNeeds;
  #position = 0;

  constructor(needs: HistoryNeeds) {
    this.#needs = needs;
  }

  /** The place of the latest event in the order. */
  get position(): number {
    return this.#position;
  }

  /**
   * Makes a call and records how it ends. `send` gets the call's id, to pass to the grain. The outcome of a one-way call
   * stays unknown, unless it is refused.
   */
  call(caller: string, grain: string, send: (id: number) => Promise<unknown>, isOneWay: boolean = false): MadeCall {
    const id = this.calls.length + 1;
    const invokedAt = ++this.#position;
    const record: CallRecord = { id, caller, grain, invokedAt, returnedAt: Infinity, outcome: "unknown" };
    this.calls.push(record);
    this.#needs.trace(`${caller} makes call ${id} to ${grain}`);
    const ended = send(id).then(
      (result) => {
        Object.assign(record, { returnedAt: ++this.#position, outcome: isOneWay ? "unknown" : "ok", result });
        this.#needs.trace(`call ${id} gives ${JSON.stringify(result)}`);
      },
      (error: unknown) => {
        const isGrainsError = !(error instanceof QuernError);
        const outcome = (!isGrainsError && error.outcome) || "unknown";
        Object.assign(record, { returnedAt: ++this.#position, outcome, error, isGrainsError });
        this.#needs.trace(`call ${id} fails (${outcome}): ${describeThrown(error)}`);
      },
    );
    return { record, ended };
  }

  /** Records a new instance of a grain class, in the process with that name. */
  activation(process: string, grain: string): ActivationRecord {
    const name = `activation ${this.activations.length + 1} on ${process}`;
    const silo = this.#needs.fateOf(process);
    const record: ActivationRecord = {
      name,
      grain,
      silo,
      beganAt: ++this.#position,
      writeFailedAtMs: Infinity,
      deactivationDeadlineMs: Infinity,
    };
    this.activations.push(record);
    return record;
  }

  /** Runs the body of a grain's method or hook, and records when it starts and ends. */
  async turn<T>(activation: ActivationRecord, kind: TurnKind, body: () => T | Promise<T>): Promise<T> {
    const end = this.beginTurn(activation, kind);
    try {
      return await body();
    } finally {
      end();
    }
  }

  /** Gives the function that records its end. */
  beginTurn({ name, grain }: ActivationRecord, { callId, access = "write", limitMs = Infinity }: TurnKind): () => void {
    const record: TurnRecord = {
      grain,
      activation: name,
      callId,
      access,
      startedAt: ++this.#position,
      endedAt: Infinity,
      startedAtMs: this.#needs.nowMs(),
      endedAtMs: Infinity,
      limitMs,
    };
    const what = callId === undefined ? `a turn (${access})` : `call ${callId}`;
    this.turns.push(record);
    this.#needs.trace(`${name} of ${grain} starts ${what}`);
    return () => {
      record.endedAt = ++this.#position;
      record.endedAtMs = this.#needs.nowMs();
      if (record.endedAtMs > record.startedAtMs) this.#needs.trace(`${name} of ${grain} ends ${what}`);
    };
  }

  /** Waits for a write of that activation's state, and records a failure. */
  async written(activation: ActivationRecord, write: Promise<void>): Promise<void> {
    try {
      await write;
    } catch (error) {
      activation.writeFailedAtMs = Math.min(activation.writeFailedAtMs, this.#needs.nowMs());
      throw error;
    }
  }

  noteWriteSent(process: string, grain: string): void {
    this.writes.push({ grain, process, sentAt: ++this.#position });
  }

  /** Of any caller in the process with that name. */
  hasPendingCalls(process: string): boolean {
    return this.calls.some(({ caller, returnedAt }) => returnedAt === Infinity && caller.startsWith(`${process}/`));
  }

  hasRunningTurns(silo: SiloFate): boolean {
    const own = new Set(this.activations.filter((each) => each.silo === silo).map(({ name }) => name));
    return this.turns.some(({ activation, endedAt }) => endedAt === Infinity && own.has(activation));
  }
}
