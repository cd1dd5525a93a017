export class InsufficientFunds extends Error {}

/** A plain domain object. It is logged by a pointcut and saved by `AccountStore`, and knows of neither. */
export class Account {
  constructor(
    readonly id: number,
    readonly owner: string,
    public balance: number,
  ) {}

  deposit(amount: number, _origin: string): void {
    this.balance += amount;
  }

  withdraw(amount: number): void {
    if (amount > this.balance) throw new InsufficientFunds(`Account ${this.id} has less than ${amount}`);
    this.balance -= amount;
  }
}
