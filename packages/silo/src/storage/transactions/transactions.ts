import {
  attemptTransaction,
  type PackedEndRequest,
  portableConflict,
  readTransactionId,
  runTransaction,
  TRANSACTION_GRAIN,
  type Trailer,
  type TransactionId,
  TransactionScope,
  unpackEndRequest,
} from "@quern/client/features/transactions";
import { deriveScope, inScope } from "@quern/core/calls";
import type { Codec } from "@quern/core/codec";
import { ConfigError, InvalidArgumentError, TransactionModeError } from "@quern/core/errors";
import type { StateDefinition } from "@quern/core/state";
import type { TransactionalState, TransactionOptions } from "@quern/core/transactions";
import type { CallTurn } from "../../grains/activations/index.ts";
import { type Catalog, type MethodDecorator, runtimeBinding } from "../../grains/catalog/index.ts";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { openState, type StorageProvider } from "../state/index.ts";
import { Committer } from "./committer.ts";
import { type DeadlockNeeds, DeadlockWatch } from "./deadlock-watch.ts";
import { type OrphanNeeds, Orphans } from "./orphans.ts";
import { Participant, type ParticipantNeeds } from "./participant.ts";
import { mergeTouches, type Touch } from "./protocol.ts";
import { type ReceiptNeeds, Receipts } from "./receipts.ts";
import { type CallGrain, type PackedStep, STEP, stepSender, unpackStep } from "./steps.ts";

export interface TransactionNeeds extends ReceiptNeeds, DeadlockNeeds, OrphanNeeds {
  readonly codec: Codec;
  readonly hideErrorDetails: boolean;
  readonly catalog: Pick<Catalog, "add" | "extend">;
  readonly callGrain: CallGrain;
  /** Throws if the silo has no provider of that name. */
  storageFor(grainType: string, name: string): StorageProvider;
}

function transactionOf(header: unknown): TransactionId {
  const transaction = readTransactionId(header);
  if (transaction !== undefined) return transaction;
  throw new InvalidArgumentError("The transaction's id is malformed.");
}

interface JoinedRun {
  readonly scope: TransactionScope<Touch>;
  readonly outcome: Promise<unknown>;
}

const HIDDEN = "a step of it failed.";

/** A trailer as it is sent. With `hides`, it repeats no error's message. */
function portable({ touched, doom, conflict, ...rest }: Trailer<Touch>, hides: boolean): Trailer<Touch> {
  return {
    touched: touched.length > 1 ? mergeTouches(touched) : touched,
    doom: hides && doom !== undefined ? HIDDEN : doom,
    ...(conflict && { conflict: portableConflict(conflict, hides ? `The transaction aborted: ${HIDDEN}` : undefined) }),
    ...rest,
  };
}

function participantOf({ parts }: ActivationHost, storage: string, name: string): Participant<unknown> | undefined {
  return parts.find(
    (part): part is Participant<unknown> =>
      part instanceof Participant && part.address.storage === storage && part.address.name === name,
  );
}

function serveStep(host: ActivationHost, packed: PackedStep): unknown {
  const { storage, name, step, args } = unpackStep(packed);
  const participant = participantOf(host, storage, name);
  if (participant !== undefined) return Reflect.apply(participant[step], participant, args);
  throw new ConfigError(`${host.label} no longer opens the transactional state "${name}", which a transaction needs.`);
}

/** Transactions on one silo: method modes, transactional states, and the end of clients' transactions. */
export class Transactions {
  readonly committer: Committer;
  readonly #needs: TransactionNeeds;
  readonly #participantNeeds: ParticipantNeeds;
  readonly #receipts: Receipts;
  /** The last run of each joined call's method, which a filter may ask for again. */
  readonly #runs = new WeakMap<CallTurn, JoinedRun>();

  constructor(needs: TransactionNeeds) {
    const { clock, random, codec, timeoutMs, catalog } = needs;
    const send = stepSender(needs.callGrain);
    this.#needs = needs;
    const deadlocks = new DeadlockWatch(needs);
    const orphans = new Orphans(needs);
    this.#participantNeeds = {
      clock,
      random,
      codec,
      timeoutMs,
      send,
      onWait: (lock) => deadlocks.watch(lock),
      isOrphan: (transactionId) => orphans.include(transactionId),
    };
    this.committer = new Committer({ siloId: needs.siloId, clock, send });
    this.#receipts = new Receipts(needs, this.committer);
    const end = (_: ActivationHost, packed: PackedEndRequest, turn: CallTurn): unknown => {
      const request = unpackEndRequest(packed);
      turn.hasStarted = true;
      return this.#receipts.end({ ...request, transaction: transactionOf(request.transaction) });
    };
    catalog.extend(runtimeBinding(STEP, { servesPart: true, run: serveStep }));
    catalog.add({
      name: TRANSACTION_GRAIN,
      version: 1,
      key: "string",
      options: { idleMs: 60_000, statelessWorker: true },
      bindings: [runtimeBinding("end", { exposure: "open", run: end })],
      construct: () => ({}),
    });
  }

  open<T>(host: ActivationHost, definition: StateDefinition<T>, storage: string = "default"): TransactionalState<T> {
    const known = participantOf(host, storage, definition?.name);
    if (known !== undefined) return known as Participant<T>;
    if (!host.isConstructing) {
      throw new ConfigError(
        "Open a transactional state in a field or the constructor: a new activation must recover it.",
      );
    }
    const { grainType, encodedKey } = host;
    const record = openState(host, this.#needs.storageFor(grainType, storage), definition);
    const address = { grainType, encodedKey, storage, name: definition.name };
    const participant = new Participant(this.#participantNeeds, address, record);
    host.attach(participant);
    return participant;
  }

  run<Result>(work: () => Result, options?: TransactionOptions): Promise<Awaited<Result>> {
    return runTransaction(this.#needs, this.committer, work, options);
  }

  close(): Promise<void> {
    return this.#receipts.abortAll();
  }

  readonly decorator: MethodDecorator = (invoke, { options: { transaction: mode }, grainType, name }) => {
    if (mode === undefined || mode === "suppress") return invoke;
    return (turn, args) => {
      const header = turn.headers?.transaction;
      const work = (): unknown => invoke(turn, args);
      if (header !== undefined && mode === "notAllowed") {
        throw new TransactionModeError(
          `${grainType}.${name} must not be called in a transaction. Call it before or after.`,
        );
      }
      if (header !== undefined && mode !== "create") return this.#join(turn, transactionOf(header), work);
      if (mode === "join")
        throw new TransactionModeError(
          `${grainType}.${name} must be called in a transaction, such as client.transaction(...).`,
        );
      if (mode === "supported" || mode === "notAllowed") return work();
      return attemptTransaction(this.#needs, this.committer, work);
    };
  };

  /** A reply has one trailer, so a second run would hide what the first has done to the transaction. */
  async #join(turn: CallTurn, transaction: TransactionId, work: () => unknown): Promise<unknown> {
    const last = this.#runs.get(turn);
    if (last !== undefined && (last.scope.isOpen || last.scope.hasTakenSteps)) return last.outcome;
    if (turn.isExternal) this.#receipts.checkRoom();
    const scope = new TransactionScope<Touch>(transaction, (late) => void this.committer.withdraw(transaction, late));
    if (last?.scope.hasInnerCommit) scope.noteInnerCommit();
    scope.noteUnanswered(last?.scope.unanswered);
    const outcome = this.#runJoined(turn, scope, work);
    this.#runs.set(turn, { scope, outcome });
    return outcome;
  }

  async #runJoined(turn: CallTurn, ambient: TransactionScope<Touch>, work: () => unknown): Promise<unknown> {
    const { codec, hideErrorDetails } = this.#needs;
    const { transaction } = ambient;
    const isClients = turn.isExternal;
    try {
      return await inScope(deriveScope({ ambient }), work);
    } catch (error) {
      ambient.noteFailure(error);
      throw error;
    } finally {
      const trailer = portable(ambient.close(), isClients && hideErrorDetails);
      // Its caller has given up or was failed by a filter, and will never learn what to release.
      if (turn.isAborted || turn.isAnswered) void this.committer.abort(transaction, trailer.touched);
      turn.trailer = codec.capture(isClients ? this.#receipts.issue(transaction, trailer) : trailer, "trailer");
    }
  }
}
