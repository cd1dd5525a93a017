import { outsideTransaction, type Call } from '../../core.js';
import { reportLate } from '../../engine/failure.js';
import type { LayerCall } from '../../engine/layer-call.js';
import { warnOnce } from '../../logging/say-once.js';
import { fullNameOf } from '../../options/method-checks.js';
import type { AuditRecord } from './audit-sink.js';
import type { CallTransactions } from './call-transactions.js';

/** For an `atomic` call: whether its record goes into the transaction in force. It warns if the call had none. */
export function isWrittenAtOnce(
  call: Call<unknown, unknown, object>,
  outcome: AuditRecord['outcome'],
  transactions: CallTransactions | undefined,
): boolean {
  if (outcome !== 'success') return false;
  if (transactions?.isInOpenTransaction) return true;
  const fix = transactions
    ? 'Put it below the decorator that begins the transaction, or call the method inside one.'
    : 'Set transactions: true in AdvisorModule.forRoot.';
  warnOnce(
    call.prepared,
    `Auditable on ${fullNameOf(call)} is atomic, but no followed transaction was in force. ${fix}`,
  );
  return false;
}

/**
 * Writes a record once all the call's transactions have ended, so that the sink never waits for a second connection.
 * A failure is only reported, since the work may have been committed.
 * @returns a promise, which never rejects, only if the write has begun at once and goes on
 */
export function writeAfterTransactions(
  call: Call,
  transactions: CallTransactions,
  write: () => Promise<unknown> | undefined,
): Promise<unknown> | undefined {
  const open = transactions.findOpen();
  if (open) return void open.atEnd('work', () => writeAfterTransactions(call, transactions, write));
  const report = (error: unknown): undefined => void reportLate(call as LayerCall, 'afterFinally', error);
  try {
    return outsideTransaction(write)?.catch(report);
  } catch (error) {
    return report(error);
  }
}
