import { type CallingTurn, inScope } from "@quern/core/calls";
import { type CallTarget, describeMethod, type MethodOptions } from "@quern/core/contracts";
import type { Timer } from "@quern/core/environment";
import { UnknownMethodError } from "@quern/core/errors";
import type { CallingHost } from "../../calling/calling-host/index.ts";
import { ABANDONED_MS, CLOSE_ITEMS, CLOSE_TIMEOUT_MS, KEEP_ITEMS } from "./protocol.ts";
import { retryRefused } from "./retry-refused.ts";

/** Several in a row may be lost. */
const KEEP_EVERY_MS = ABANDONED_MS / 5;

/** The cursors that each client or silo keeps open. They share a listener, since Node scans a signal's list. */
const keptByHost = new WeakMap<CallingHost, Set<RemoteCursor>>();

function keptBy(host: CallingHost): Set<RemoteCursor> {
  const known = keptByHost.get(host);
  if (known !== undefined) return known;
  const kept = new Set<RemoteCursor>();
  keptByHost.set(host, kept);
  host.closing.addEventListener("abort", () => {
    for (const cursor of kept) cursor.onHostClosing();
  });
  return kept;
}

/** The reader's hold on a streaming call: it keeps the cursor open for as long as the reader can still read on. */
export class RemoteCursor {
  readonly id: string;
  /** Weak, since being collected is all that tells a dropped iterator from a slow reader's. */
  reader: WeakRef<object> | undefined;
  readonly #host: CallingHost;
  readonly #grainType: string;
  readonly #target: CallTarget;
  readonly #openedBy: CallingTurn | undefined;
  #timer: Timer | undefined;
  #closing: Promise<unknown> | undefined;

  constructor(host: CallingHost, grainType: string, target: CallTarget, openedBy: CallingTurn | undefined) {
    this.id = host.environment.random.id();
    this.#host = host;
    this.#grainType = grainType;
    this.#target = target;
    this.#openedBy = openedBy;
  }

  open(): void {
    // The reader may be busy elsewhere when it aborts.
    this.#target.options?.signal?.addEventListener("abort", this.#onAbort);
    if (this.#host.closing.aborted) return;
    keptBy(this.#host).add(this);
  }

  /** The silo has it now. A keep that overtook the opening call would have found nothing to keep. */
  onOpened(): void {
    if (keptByHost.get(this.#host)?.has(this)) this.#keepLater();
  }

  /** The silo has closed it, after its last item. */
  onDone(): void {
    this.#letGo();
    this.#closing ??= Promise.resolve();
  }

  /** It never rejects. */
  close(options: MethodOptions = { timeoutMs: CLOSE_TIMEOUT_MS }): Promise<unknown> {
    this.#letGo();
    const forMs = options.timeoutMs ?? 0;
    return (this.#closing ??= retryRefused(this.#host, { forMs }, () => this.#call(CLOSE_ITEMS, options)).catch(
      () => {},
    ));
  }

  onHostClosing(): void {
    // A closing client still delivers one-way calls. The turns of a stopping silo read on until they end.
    if (this.#host.self.role === "client") void this.close({ oneWay: true });
    else this.#stopKeeping();
  }

  readonly #onAbort = (): void => void this.close();

  #letGo(): void {
    this.#stopKeeping();
    this.#target.options?.signal?.removeEventListener("abort", this.#onAbort);
  }

  #stopKeeping(): void {
    this.#timer?.cancel();
    keptByHost.get(this.#host)?.delete(this);
  }

  #keepLater(): void {
    this.#timer = inScope(undefined, () => this.#host.environment.clock.setTimer(KEEP_EVERY_MS, () => this.#keep()));
  }

  #keep(): void {
    if (!this.#hasReader()) return void this.close();
    this.#keepLater();
    const keep = (): Promise<unknown> => this.#host.caller.standing(this.#call(KEEP_ITEMS, {}));
    retryRefused(this.#host, { forMs: KEEP_EVERY_MS / 2 }, keep).then(
      (isOpen) => isOpen === true || this.#stopKeeping(),
      // An older silo has no such method, and goes by the pulls alone.
      (error: unknown) => error instanceof UnknownMethodError && this.#stopKeeping(),
    );
  }

  #hasReader(): boolean {
    try {
      this.#openedBy?.checkMayCall();
    } catch {
      return false;
    }
    return this.reader?.deref() !== undefined;
  }

  #call(name: string, options: MethodOptions): Promise<unknown> {
    const target = { encodedKey: this.#target.encodedKey, options: undefined };
    const method = describeMethod(this.#grainType, name, 0, options);
    return inScope(undefined, () => this.#host.caller.call(target, method, [this.id]));
  }
}
