export { joinAddress, splitAddress } from "./addresses.ts";
export { grpcNetwork } from "./grpc-network.ts";
export type { KeepAlive } from "./settings.ts";
