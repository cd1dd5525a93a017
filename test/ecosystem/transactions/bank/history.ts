import type { AuditRecord } from 'nestjs-advisor';
import type { Order } from './orders';

/** One call of a method of the bank, as its caller saw it. Times count events, and come from no clock. */
export interface Call {
  id: number;
  order: Order;
  /** The attempt that made this call, if it is nested. */
  caller?: Attempt;
  attempts: Attempt[];
  outcome?: 'success' | 'failure';
  error?: any;
  returnedAt?: number;
}

/** One run of a method's body. */
export interface Attempt {
  id: number;
  call: Call;
  /** How often its `afterCommit` work has run. */
  mails: number;
  error?: any;
  /** Whether it ran to its end, although its time limit had run out. */
  hasOutlastedLimit?: boolean;
}

export interface AccountState {
  id: number;
  balance: number;
  /** Counts the changes of the account. */
  version: number;
}

/** A cached read, outside any transaction. */
export interface Read {
  beganAt: number;
  app: string;
  state: AccountState & { loadedBy: string };
}

/** What the apps have seen. */
export class History {
  calls: Call[] = [];
  attempts: Attempt[] = [];
  reads: Read[] = [];
  private events = 0;

  now = () => ++this.events;
}

/** What the database holds at the end. Each attempt adds an entry to the ledger for each of its two accounts. */
export interface Books {
  accounts: AccountState[];
  ledger: { attempt: number; account: number; change: number; balance: number; version: number }[];
  records: AuditRecord[];
}
