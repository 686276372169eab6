import { SiloUnavailableError } from "@quern/core/errors";

const MAX_LOST_SILOS = 2;

/** Own fields of an error, which travel with it. */
interface Loss {
  /** The silo whose connection was lost. */
  readonly siloId?: string;
  /** Retries further down the chain have given up, and those above must not begin them again. */
  hasLostSilos?: true;
}

/** The silos that went away under the attempts of one request. It may be what crashes them, one after another. */
export class LostSilos {
  readonly #lost = new Set<unknown>();

  areTooManyWith(error: unknown): boolean {
    if (!(error instanceof SiloUnavailableError) || error.outcome === "not-executed") return false;
    const loss = error as Loss;
    if (this.#lost.add(loss.siloId ?? error).size >= MAX_LOST_SILOS) loss.hasLostSilos = true;
    return loss.hasLostSilos === true;
  }
}
