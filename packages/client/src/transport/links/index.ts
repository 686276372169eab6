export { AcceptedLink, type AcceptedLinkEvents } from "./accepted-link.ts";
export type {
  Bounce,
  CallMessage,
  CallOrigin,
  CallReceiver,
  Destination,
  HeldUp,
  Peer,
  Redirect,
  Replies,
} from "./call-parties.ts";
export type { DialledLink } from "./dialled-link.ts";
export { Endpoints } from "./endpoints.ts";
export { type Hello } from "./handshake.ts";
export type { Link, LinkSetup } from "./link.ts";
export { addressOf, LinkPool } from "./link-pool.ts";
export { Loopback } from "./loopback.ts";
export { FRAME_ALLOWANCE_BYTES, ONE_WAY, PLACED, RELAY, wireBytes } from "./messages.ts";
export { HELD_UP, isFromClient, retainCall } from "./call-parties.ts";
