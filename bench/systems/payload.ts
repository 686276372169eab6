import { randomBytes } from "node:crypto";

/** What each durable write stores. */
export const payload: Uint8Array = new Uint8Array(randomBytes(200));

/** What each row of a table holds. */
export const rowPayload: Uint8Array = new Uint8Array(randomBytes(100));

/** A state of about 350 bytes when stored. */
export const account = {
  owner: "Margarethe Lindqvist-Okafor",
  email: "margarethe.lindqvist-okafor@example.com",
  number: "XX12 3456 7890 1234 5678 90",
  address: { street: "1184 North Harbour Road", city: "Port Wellesley", postcode: "PW4 7QX", country: "GB" },
  currency: "EUR",
  cents: 1_250_000,
  overdraftCents: 50_000,
  status: "open",
  openedAt: new Date(1_700_000_000_000),
};

export interface Order {
  readonly count: number;
  readonly customer: string;
  readonly lines: readonly { sku: string; title: string; quantity: number; price: number }[];
}

/** About 1 KB as JSON. */
export const order: Order = {
  count: 0,
  customer: "customer-0123456789",
  lines: Array.from({ length: 8 }, (_, at) => ({
    sku: `sku-00000${at}`,
    title: "t".repeat(64),
    quantity: at + 1,
    price: 9.99 + at,
  })),
};
