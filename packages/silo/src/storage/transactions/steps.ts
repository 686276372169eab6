import { type ParticipantId, unpackParticipant } from "./participant-id.ts";
import type { Touch, Verdict } from "./protocol.ts";

/** The runtime's method that carries a step to any grain. */
export const STEP = "$transaction";

/** The messages of the commit protocol. Their names and parameters are a wire format. */
export interface Steps {
  /** A transaction that is giving up may have calls under way, so then only the hold must match, and not the accesses. */
  prepare(transactionId: string, touch: Touch, manager: ParticipantId | undefined, isGivingUp?: true): Promise<boolean>;
  decide(transactionId: string, touch: Touch, writers: readonly ParticipantId[]): Promise<boolean>;
  confirm(transactionId: string): Promise<void>;
  /** With `late`, only that work is taken back. A silo of the first release ignores it, and lets go. */
  abort(transactionId: string, late?: Touch): void;
  verdict(transactionId: string): Promise<Verdict>;
}

type Answer<Name extends keyof Steps> = Promise<Awaited<ReturnType<Steps[Name]>>>;

export type SendStep = <Name extends keyof Steps>(
  to: ParticipantId,
  step: Name,
  ...args: Parameters<Steps[Name]>
) => Answer<Name>;

/** Calls a method of the runtime's on any grain. */
export type CallGrain = (
  grain: readonly [grainType: string, encodedKey: string],
  method: string,
  args: unknown[],
) => Promise<unknown>;

/** A step as it reaches a grain, for one of its states. */
export interface StepCall {
  readonly storage: string;
  readonly name: string;
  readonly step: keyof Steps;
  readonly args: unknown[];
}

export type PackedStep = [storage: string, name: string, step: keyof Steps, args: unknown[]];

export function unpackStep([storage, name, step, args]: PackedStep): StepCall {
  return { storage, name, step, args };
}

export function stepSender(callGrain: CallGrain): SendStep {
  return (to, step, ...args) => {
    const { grainType, encodedKey, storage, name } = unpackParticipant(to);
    return callGrain([grainType, encodedKey], STEP, [storage, name, step, args] satisfies PackedStep) as Answer<
      typeof step
    >;
  };
}
