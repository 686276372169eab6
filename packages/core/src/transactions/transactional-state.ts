/** A state that only transactions read and change. The first use in a transaction locks it until that one ends. */
export interface TransactionalState<T> {
  /** Gives what `reader` returns. It gets a copy. */
  read<Result>(reader: (value: T) => Result): Promise<Result>;
  /** `change` alters the value in place, so that must be an object. Others see that once the transaction has committed. */
  update<Result>(change: (value: T) => Result): Promise<Result>;
}

/** What `transaction` takes. */
export interface TransactionOptions {
  /** How often the function may run in all, when attempts abort by conflict or by a passing fault; default 10. */
  readonly maxAttempts?: number;
}
