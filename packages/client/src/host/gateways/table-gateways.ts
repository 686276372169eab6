import { type Environment, type Logger, withDeadline } from "@quern/core/environment";
import { StorageError } from "@quern/core/errors";
import type { BackEnd, MembershipStore } from "@quern/core/stores";

const TABLE_TIMEOUT_MS = 5_000;

export interface GatewayList {
  addresses(): Promise<readonly string[]>;
  close(): Promise<void>;
}

/** The active silos of a membership table. */
export async function tableGateways(
  backEnd: BackEnd,
  clusterId: string,
  { clock, livenessClock, random }: Environment,
  log: Logger,
): Promise<GatewayList> {
  const opened = await backEnd.open({ roles: ["membership"], clock, random, log });
  const overdue = (): Error => new StorageError(`The membership table did not answer within ${TABLE_TIMEOUT_MS} ms.`);
  return {
    close: () => opened.close(),
    async addresses() {
      const reading = (opened.membership as MembershipStore).read(clusterId);
      const { rows } = await withDeadline(livenessClock, TABLE_TIMEOUT_MS, reading, overdue);
      const silos = rows.map(({ data }) => JSON.parse(data) as { address: string; status: string });
      return silos.filter(({ status }) => status === "active").map(({ address }) => address);
    },
  };
}
