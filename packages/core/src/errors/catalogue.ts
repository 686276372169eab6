/** What an error code means. `quern explain` and the page of errors both come from this. */
export interface Explanation {
  readonly cause: string;
  readonly remedy: string;
}

const ENTRIES: Readonly<Record<string, readonly [cause: string, remedy: string]>> = {
  ACCESS_DENIED: [
    "The certificate or token was refused, no rule of the access policy allows the call, or only silos may make it.",
    "Check the client's credentials and the policy's rules.",
  ],
  ACTIVATION_ENDED: [
    "The activation ended while the turn ran, or code that it left behind tried to write or call.",
    "Await all work within the turn, and let turns end within maxTurnMs, and within stopTimeoutMs of a stop. A new call activates the grain again.",
  ],
  CALL_CANCELLED: ["The call's signal aborted.", "If the outcome is unknown, the call may have run."],
  CALL_TIMEOUT: [
    "No reply came in time, or the grain did not activate in time.",
    "If the message names a stuck turn, end it with quern deactivate. Otherwise look for a long queue on the dashboard, or raise timeoutMs. Retry only if the outcome is not-executed, or the method is idempotent.",
  ],
  CONFIG: ["An option, definition or registration is wrong.", "The message names it, and says what is expected."],
  DEADLOCK: [
    "The call waited behind a turn that was waiting for this call, or onDeactivate hooks waited for each other.",
    "Wrap the first call in allowCallChainReentrancy, or make the call back one-way or alwaysInterleave.",
  ],
  EVICTED: [
    "This silo and most of the others could not reach each other for several seconds, or its row is missing from the membership table.",
    "Start a new silo, or set rejoin. Look for a long pause, a blocked event loop or a broken network.",
  ],
  IDEMPOTENCY_KEY: [
    "The key was used before with another method, other arguments or another caller. Or a repeated request cannot be matched with its earlier commits.",
    "Use a new key for each request, and the same one only for its retries. Give ids to commits that can differ between runs.",
  ],
  INCONSISTENT_STATE: [
    "The stored record changed after this activation read it, so the write was refused.",
    "Repeat the call: a new activation reads the record again. Check that no second cluster has the same serviceId.",
  ],
  INVALID_ARGUMENT: ["An argument or an option of a call failed validation.", "The message gives its path."],
  INVALID_KEY: [
    "The key is not of the kind that the contract declares, or is too long.",
    "Use the same contract on both sides, and hash a long key.",
  ],
  OBSERVER_GONE: [
    "The observer was deleted, or its client is not connected.",
    "Forget it. context.observers() does that by itself.",
  ],
  OVERLOADED: [
    "A queue is full, or a rate limit is reached. The call did not run.",
    "Retry after a pause, or raise the limit that the message names.",
  ],
  PLACEMENT: [
    "No active silo has a version of the grain type that suits the caller, or passes its placementFilter.",
    "Deploy silos before their callers, and check the silos' metadata.",
  ],
  PROTOCOL: [
    "The other end belongs to another cluster or an incompatible release, or sent a malformed frame.",
    "Check the address and the clusterId.",
  ],
  PROVIDER_CONFIG: [
    "A provider is missing, lacks a role or its driver, or is set up wrongly.",
    "The message names the builder's method or the install command.",
  ],
  QUERN_ERROR: ["The base class of the runtime's errors.", "Read the message."],
  RECORD_TOO_LARGE: [
    "A record, a change to its tables, an event or an append is over its back end's limit. Nothing was stored.",
    "Split the data, or store a reference to it.",
  ],
  SERIALIZATION: [
    "A value cannot be copied exactly, or is past a limit of size or depth.",
    "The message gives its path. Register a class with defineType and addType, on every silo and client.",
  ],
  SILO_UNAVAILABLE: [
    "The call's silo went away, none is active, or this silo or client has stopped.",
    "Retry if the outcome is not-executed. Declare the method idempotent and give an idempotencyKey to have the rest retried.",
  ],
  STARTUP: [
    "A step of a start failed or took too long. What had started was stopped again.",
    "The message names the step, and the cause holds its error.",
  ],
  STATE_VERSION: [
    "A stored record is newer than this code, or corrupt. It was left untouched.",
    "Deploy the code that has the newer migrations, or restore the record.",
  ],
  STORAGE: [
    "A store failed or did not answer in time. A write may have landed all the same.",
    "Check the database. The next call reads the state again.",
  ],
  STREAM_TOKEN: [
    "The token is malformed or older than the retention, or the provider cannot rewind.",
    'Go on from "start" or "now", or raise streams.retentionMs.',
  ],
  TRANSACTION_ABORTED: [
    "The transaction changed nothing: it met a conflict, a fault or a failed step, or a call in it was not awaited.",
    "Run it again. transaction() does that by itself for conflicts and passing faults.",
  ],
  TRANSACTION_IN_DOUBT: [
    "The transaction committed everywhere or nowhere, but the answer was lost.",
    "Read the state to find out. Keep a request's id in the state to make running it again safe.",
  ],
  TRANSACTION_MODE: [
    "A method or state was used outside a transaction that it needs, or inside one that it does not allow. Or an inner transaction needs a lock that its outer one holds.",
    "Check the method's transaction option. Do an inner transaction's work in the outer one, or before or after it.",
  ],
  UNKNOWN_GRAIN_TYPE: [
    "No silo of the cluster hosts the grain type.",
    "Add it with addGrain, and check the contract's name.",
  ],
  UNKNOWN_METHOD: [
    "The hosting silo's contract does not list the method, or its grain lacks it.",
    "Raise the contract's version when you add a method.",
  ],
};

export const ERROR_CATALOGUE: ReadonlyMap<string, Explanation> = new Map(
  Object.entries(ENTRIES).map(([code, [cause, remedy]]) => [code, { cause, remedy }]),
);
