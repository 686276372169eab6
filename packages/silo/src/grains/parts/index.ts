export type { ActivationHost, ActivationPart, Parcel } from "./activation-host.ts";
