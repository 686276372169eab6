import { checkName } from "../option-parsing/index.ts";

declare const serviceType: unique symbol;

/** Names something that grains take from their silo, such as a mailer. */
export interface ServiceToken<T> {
  readonly name: string;
  readonly [serviceType]?: T;
}

/** Declares a service. Provide it with `addService`, and use it with `context.service`. */
export function serviceToken<T>(name: string): ServiceToken<T> {
  checkName("service", name);
  return Object.freeze({ name });
}
