import type { TransactionEnd } from '../../core.js';
import type { ErrorSummary } from '../../redaction/values/error-summary.js';
import type { Json } from '../../redaction/values/show-copy.js';

/**
 * One audited call. It survives `JSON.stringify` and `JSON.parse` unchanged, and PostgreSQL's `jsonb` takes it.
 * @typeParam Actor what the `actor` resolver gives, as JSON: a `Date` has become a string. It is not checked.
 */
export interface AuditRecord<Actor = Json> {
  /** The version of this format. */
  version: 1;
  /** When the call began, in ISO 8601. */
  at: string;
  /** The receiver's class. */
  className: string;
  /** The method. */
  methodName: string;
  /** The `action` option, or `Class#method`. */
  action: string;
  /** What the `actor` resolver gave, masked; `null` without a resolver, or if it failed. */
  actor: Actor | null;
  /** The arguments as they were when the call began, masked. */
  args: Json[];
  /** `'cancelled'` is an unsubscribed Observable, a generator closed early, or a query whose run could not be seen. */
  outcome: 'success' | 'failure' | 'cancelled';
  /** Present on failure only. */
  error?: ErrorSummary;
  /** From the call to its outcome. */
  durationMs: number;
  /** What the `details` option gave, masked. Absent if that was `undefined`, or if it failed. */
  details?: Json;
  /** How the followed transaction ended that the call ran in, or began. Absent without one, and in an `atomic` success. */
  transaction?: TransactionEnd;
}

/** Provide this class, in any module, to receive audit records. Without it they go to Nest's logger. */
export abstract class AuditSink<Actor = Json> {
  /** Stores one record, outside any time limit. To fail, or to take over five seconds, is a `CallbackError`. */
  abstract write(record: AuditRecord<Actor>): unknown;
}
