import { hash } from "node:crypto";
import { crc32 } from "node:zlib";
import type { Codec, Wire } from "@quern/core/codec";
import type { Clock } from "@quern/core/environment";
import { IdempotencyKeyError } from "@quern/core/errors";
import type { Amendment, ShownValue } from "../state/index.ts";
import { type Identity, keyOfMessage } from "./identity.ts";
import type { Ledger } from "./ledger.ts";
import { besideMark, isBehindMark, markFor, moveMark } from "./marks.ts";
import { capturePast, valueBefore } from "./past-value.ts";
import {
  keyName,
  markName,
  type Receipt,
  type ReceiptName,
  type ReceiptSection,
  type RecordedCommit,
  withoutResults,
} from "./receipt.ts";

export interface AttemptNeeds {
  readonly clock: Clock;
  readonly codec: Codec;
  /** Changes when the source of that grain type does. */
  codeOf(grainType: string): number;
}

/** What to do about a commit. */
export type Verdict =
  | { readonly is: "repeat"; readonly result: unknown }
  /** With `refusal`, an earlier attempt got past here without this commit: its function may only throw again. */
  | { readonly is: "new"; readonly count: number; readonly step: number; readonly refusal?: Error | undefined };

/** Negative, unlike the step of a function. */
function stepOfId(id: string): number {
  return -1 - hash("sha256", id, "buffer").readUIntBE(0, 6);
}

/** One run of a request's handler, as one state sees it. It matches the run's commits with those of earlier runs. */
export class Attempt {
  readonly ledger: Ledger;
  readonly #needs: AttemptNeeds;
  readonly #identity: Identity;
  readonly #names: readonly ReceiptName[];
  readonly #looks: number;
  readonly #plainWrites: number;
  /** The functions of its commits so far, including those that threw. */
  readonly #uses = new Map<number, number>();
  #count = 0;
  /** The recorded commits up to this count have been repeated or made. */
  #passed = 0;
  #shown: { readonly passed: number; readonly section: Wire; readonly value: ShownValue | undefined } | undefined;

  constructor(needs: AttemptNeeds, ledger: Ledger, identity: Identity) {
    this.ledger = ledger;
    this.#needs = needs;
    this.#identity = identity;
    this.#looks = ledger.state.looks;
    this.#plainWrites = ledger.state.plainWrites;
    if (identity.is !== "ordered") this.#names = [keyName(identity.key)];
    else this.#names = [markName(identity.sender), ...(identity.isReplay ? [keyName(keyOfMessage(identity))] : [])];
  }

  hold(): void {
    for (const name of this.#names) this.ledger.hold(name);
  }

  release(): void {
    for (const name of this.#names) this.ledger.release(name);
  }

  /** As `Ledger.load`. */
  load(): Promise<void> | undefined {
    for (const name of this.#names) {
      const loading = this.ledger.load(name);
      if (loading !== undefined) return loading;
    }
    return undefined;
  }

  /** A message whose handler has come to its end before, and so need not run. */
  get isObsolete(): boolean {
    const identity = this.#identity;
    if (identity.is === "call") return false;
    const mark = identity.is === "ordered" ? this.mark : undefined;
    return (
      (mark !== undefined && identity.is === "ordered" && isBehindMark(mark, identity)) ||
      this.#receipt?.isFinished === true
    );
  }

  /** Another run that is under way may yet record one. */
  get mayHavePast(): boolean {
    if (this.#names.some((name) => this.ledger.isShared(name))) return true;
    return this.#receipt?.commits.some(({ past }) => past !== undefined) ?? false;
  }

  /** The value as the first attempt saw it at this point, until the commits of that attempt have been repeated. */
  get shown(): ShownValue | undefined {
    const { state } = this.ledger;
    const last = this.#shown;
    if (last?.passed === this.#passed && (last.value !== undefined || last.section === state.section))
      return last.value;
    const receipt = this.#receipt;
    const ahead = receipt?.commits.filter(({ count }) => count > this.#passed) ?? [];
    const pasts = ahead.flatMap(({ past }) => (past === undefined ? [] : [past]));
    const value =
      ahead[0]?.past === undefined ? undefined : valueBefore(this.#needs.codec, state, pasts, !receipt?.isFinished);
    this.#shown = { passed: this.#passed, section: state.section, value };
    return value;
  }

  /** How many commits it has begun. */
  get count(): number {
    return this.#count;
  }

  /** `isLate` says that its turn has ended, and this is work that it left running. */
  judge(change: (...args: never[]) => unknown, id: string | undefined, isLate: boolean): Verdict {
    const step = id === undefined ? this.#stepOf(change) : stepOfId(id);
    const count = ++this.#count;
    const receipt = this.#receipt;
    if (receipt === undefined) return { is: "new", count, step };
    if (this.#identity.is === "call" && receipt.proof !== this.#identity.fingerprint) {
      throw new IdempotencyKeyError(
        "This idempotency key was used with another method, other arguments or another caller. Use a new key for a new request.",
      );
    }
    const same = receipt.commits.find((each) => each.step === step);
    if (same !== undefined) return this.#repeat(receipt, same);
    const ahead = receipt.commits.filter((each) => each.count > this.#passed && (each.step ?? 0) >= 0);
    // An id says that it is a commit of its own. Only the first release's, which have no step, may be the same.
    const standIn = this.#standIn(
      receipt,
      id === undefined ? ahead : ahead.filter((each) => each.step === undefined),
      count,
    );
    if (standIn !== undefined) return this.#repeat(receipt, standIn);
    if (id !== undefined) return { is: "new", count, step };
    const isKnown = receipt.code === this.#code;
    const refusal = isKnown && (ahead.length > 0 || (receipt.isFinished && !isLate)) ? this.#divergence() : undefined;
    return { is: "new", count, step, refusal };
  }

  /** Adds a new commit's receipt to its write. */
  record(amendment: Amendment<ReceiptSection>, verdict: Verdict & { is: "new" }, value: unknown, result: Wire): void {
    const { codec, clock } = this.#needs;
    const { state } = this.ledger;
    // After a plain write, a repeat would make that write again from a value of the past.
    const hasLooked = state.looks !== this.#looks && state.plainWrites === this.#plainWrites;
    const before = { value: state.current, exists: state.hasValue };
    const past = hasLooked ? capturePast(codec, state.version, before, value) : undefined;
    const earlier = this.#receipt;
    const count = Math.max(verdict.count, (earlier?.commits.at(-1)?.count ?? 0) + 1);
    const commits = [...(earlier?.commits ?? []), { count, step: verdict.step, result, past }];
    const [receipt, ...others] = earlier === undefined ? this.#opened() : [earlier];
    this.ledger.record(amendment, [...others, { ...receipt, commits, rememberedAt: clock.wallTime() }]);
    amendment.whenTaken(() => (this.#passed = count));
  }

  /** The handler has succeeded. */
  finish(): void {
    const receipt = this.#receipt;
    const identity = this.#identity;
    if (receipt === undefined || receipt.isFinished) return;
    if (identity.is !== "call") {
      const isPinned = identity.is === "ordered" && (receipt.isPinned || identity.isReplay === true);
      this.ledger.annotate({ ...withoutResults(receipt), isFinished: true, isPinned });
    } else if (receipt.proof === identity.fingerprint) this.ledger.annotate({ ...receipt, isFinished: true });
  }

  #stepOf(change: (...args: never[]) => unknown): number {
    const source = crc32(Function.prototype.toString.call(change));
    const earlierUses = this.#uses.get(source) ?? 0;
    this.#uses.set(source, earlierUses + 1);
    return (source + earlierUses) >>> 0;
  }

  get #code(): number {
    return this.#needs.codeOf(this.ledger.state.host.grainType);
  }

  /** Of an ordered message's sender. */
  get mark(): Receipt | undefined {
    const found = this.ledger.find(this.#names[0] as ReceiptName);
    return this.#identity.is === "ordered" ? markFor(found, this.#identity) : found;
  }

  get #receipt(): Receipt | undefined {
    const [, pinnedName] = this.#names;
    const found = this.mark;
    if (this.#identity.is !== "ordered" || found?.proof === this.#identity.number) return found;
    return pinnedName === undefined ? undefined : this.ledger.find(pinnedName);
  }

  /** This request's first receipt, without commits, and any other that must be written with it. */
  #opened(): [Receipt, ...Receipt[]] {
    const identity = this.#identity;
    const [name, pinnedName = name] = this.#names as [ReceiptName, ReceiptName?];
    const blank: Receipt = {
      name,
      proof: "",
      rememberedAt: 0,
      commits: [],
      code: this.#code,
      isFinished: false,
      isPinned: true,
      hasLostResults: false,
      serial: undefined,
      place: undefined,
      gaps: [],
      reach: undefined,
    };
    if (identity.is === "call") return [{ ...blank, proof: identity.fingerprint, isPinned: false }];
    if (identity.is === "unordered") return [blank];
    const mark = this.mark;
    const beside = mark && besideMark(mark, identity);
    if (beside !== undefined) return [{ ...blank, name: pinnedName }, ...beside];
    const { gaps, reach, pinned } = moveMark(mark, identity);
    const moved = {
      ...blank,
      proof: identity.number,
      isPinned: identity.isReplay === true,
      place: identity.carried?.[0],
      gaps,
      reach,
    };
    return pinned === undefined ? [moved] : [moved, pinned];
  }

  /** The commit that was made at this point with another function, if there is reason to take it for this one. */
  #standIn(receipt: Receipt, ahead: readonly RecordedCommit[], count: number): RecordedCommit | undefined {
    const recorded = ahead.find((each) => each.count === count);
    if (recorded?.step === undefined || receipt.isFinished) return recorded;
    if (receipt.code === this.#code) return undefined;
    const { host, name } = this.ledger.state;
    host.log.warn(
      { state: name, request: receipt.name.slice(1) },
      "A repeated request was first handled by other code. Its commits are matched by their order",
    );
    return recorded;
  }

  #repeat(receipt: Receipt, { count, result }: RecordedCommit): Verdict {
    const { codec } = this.#needs;
    if (receipt.hasLostResults) {
      throw new IdempotencyKeyError(
        "This request has taken effect, but its result is no longer kept: the record had no room. Read the state, or keep it on a back end that has rows.",
      );
    }
    this.#passed = Math.max(this.#passed, count);
    return { is: "repeat", result: codec.restore(codec.duplicate(result)) };
  }

  #divergence(): Error {
    const { host, name } = this.ledger.state;
    return new IdempotencyKeyError(
      `A repeated request has made another commit to "${name}" of ${host.label} than it did before, and it is not ` +
        "known whether both are meant, so nothing more was stored. Make the choice inside one commit, or give " +
        "an id to each commit that is an effect of its own.",
    );
  }
}
