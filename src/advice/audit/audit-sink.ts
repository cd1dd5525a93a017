export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

/** One audited call. It survives `JSON.stringify` and `JSON.parse` unchanged. */
export interface AuditRecord {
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
  /** What the `actor` resolver gave, masked; `null` without one. */
  actor: Json;
  /** The arguments as they were when the call began, masked. */
  args: Json[];
  /** `'cancelled'` is an Observable that was unsubscribed, or a generator that was closed early. */
  outcome: 'success' | 'failure' | 'cancelled';
  /** Present on failure only. */
  error?: { name: string; message: string };
  /** From the call to its outcome. */
  durationMs: number;
}

/** Provide this class, in any module, to receive audit records. Without it they go to Nest's logger. */
export abstract class AuditSink {
  /** Stores one record. A throw or a rejection becomes a `CallbackError`. */
  abstract write(record: AuditRecord): unknown;
}
