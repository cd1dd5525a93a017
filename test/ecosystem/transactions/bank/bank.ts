import { once } from 'node:events';
import {
  InjectTransactionHost,
  Propagation,
  Transactional,
  type TransactionHost,
} from '@nestjs-cls/transactional';
import { applyDecorators, Injectable } from '@nestjs/common';
import {
  afterCommit,
  Auditable,
  CallTimeoutError,
  currentSignal,
  Exclusive,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { LOSE_ANSWER, LOSE_COMMIT } from './faulty-network';
import type { Attempt, Call, History, Read } from './history';
import type { Fault, Order } from './orders';

const accountsOf = ({ args: [, from, to] }: { args: readonly any[] }) => [from, to];
const Retried = () => Retryable({ attempts: 3, delayMs: 5, when: () => true });
const LockOf = (name: string, parity: number) =>
  Exclusive({ name, key: (call) => accountsOf(call).find((id) => id % 2 === parity), waitMs: 100 });
const Locked = () => applyDecorators(LockOf('even account', 0), LockOf('odd account', 1));
const Evicting = () => CacheEvict({ name: 'accounts', keys: accountsOf });
const Limited = () => TimeLimited({ ms: 250 });

const STATEMENTS: Partial<Record<Fault, string>> = {
  conflict: "DO 'BEGIN RAISE serialization_failure; END'",
  'refused commit': "INSERT INTO notes (text, tag) SELECT random(), 'twice' FROM generate_series(1, 2)",
  'own connection killed': 'SELECT pg_terminate_backend(pg_backend_pid())',
  'any connection killed': `
    SELECT pg_terminate_backend(pid) FROM (
      SELECT pid FROM pg_stat_activity
      WHERE datname = current_database() AND application_name = 'bank' ORDER BY random() LIMIT 1
    ) AS victim`,
  'commit lost': LOSE_COMMIT,
  'answer to commit lost': LOSE_ANSWER,
};

/** `@Transactional` finds its host in a table of the process, so each app has a class with its own connection name. */
export function defineBank(app: string, history: History) {
  @Injectable()
  class Bank {
    constructor(@InjectTransactionHost(app) private readonly host: TransactionHost<any>) {}

    @Cacheable({ name: 'accounts', ttlMs: 3_600_000 })
    async account(id: number): Promise<Read['state']> {
      const [state] = await this.host.tx.query('SELECT * FROM accounts WHERE id = $1', [id]);
      return { ...state, loadedBy: app };
    }

    @Auditable()
    @Retried()
    @Locked()
    @Evicting()
    @Limited()
    @Transactional(app, Propagation.RequiresNew)
    async lockedAround(callId: number, _from: number, _to: number) {
      await this.attempt(callId);
    }

    @Auditable()
    @Retried()
    @Limited()
    @Transactional(app, Propagation.RequiresNew)
    @Locked()
    @Evicting()
    async lockedInside(callId: number, _from: number, _to: number) {
      await this.attempt(callId);
    }

    /** However slow the machine is, this one can succeed. */
    @Auditable()
    @Retried()
    @Locked()
    @Evicting()
    @Transactional(app, Propagation.RequiresNew)
    async unlimited(callId: number, _from: number, _to: number) {
      await this.attempt(callId);
    }

    @Auditable()
    @Retried()
    @Locked()
    @Evicting()
    @Transactional(app)
    async joined(callId: number, _from: number, _to: number) {
      await this.attempt(callId);
    }

    @Auditable()
    @Retried()
    @Locked()
    @Evicting()
    @Limited()
    @Transactional(app)
    async joinedLimited(callId: number, _from: number, _to: number) {
      await this.attempt(callId);
    }

    @Auditable()
    @Retried()
    @Locked()
    @Evicting()
    @Transactional(app, Propagation.Nested)
    async savepoint(callId: number, _from: number, _to: number) {
      await this.attempt(callId);
    }

    /** Calls the order's method, and notes what it reports. */
    async place(order: Order, caller?: Attempt): Promise<Call> {
      const call: Call = { id: history.calls.length, order, caller, attempts: [] };
      history.calls.push(call);
      try {
        await this[order.kind](call.id, order.from, order.to);
        call.outcome = 'success';
      } catch (error) {
        Object.assign(call, { outcome: 'failure', error });
      }
      call.returnedAt = history.now();
      return call;
    }

    private async attempt(callId: number) {
      const call = history.calls[callId];
      const { from, to, amount, children, faults } = call.order;
      const attempt: Attempt = { id: history.attempts.length, call, mails: 0 };
      const fault = faults[call.attempts.length];
      history.attempts.push(attempt);
      call.attempts.push(attempt);
      try {
        afterCommit(() => attempt.mails++);
        await this.book(attempt, from, -amount);
        await this.book(attempt, to, amount);
        for (const child of children) {
          const { outcome, error } = await this.place(child, attempt);
          if (outcome === 'failure' && !canGoOnAfter(child, error)) throw error;
          // This sees what is not committed yet, and so must not reach the cache.
          await this.account(child.to);
        }
        if (fault) await this.suffer(attempt, fault);
      } catch (error) {
        attempt.error = error;
        throw error;
      }
    }

    /** It reads through the cache, and then writes. So only the lock and a fresh read keep an update from being lost. */
    private async book(attempt: Attempt, id: number, change: number) {
      this.stopIfAbandoned(attempt);
      const { balance, version } = await this.account(id);
      await this.query(
        attempt,
        `WITH changed AS (UPDATE accounts SET balance = $4, version = $5 WHERE id = $2)
         INSERT INTO ledger VALUES ($1, $2, $3, $4, $5)`,
        [attempt.id, id, change, balance + change, version + 1],
      );
    }

    private async suffer(attempt: Attempt, fault: Fault) {
      if (fault === 'throws') throw new Error('The transfer was declined');
      if (fault === 'swallowed SQL error') await this.query(attempt, 'SELECT 1 / 0').catch(() => {});
      else if (fault !== 'outlasts its limit') await this.query(attempt, STATEMENTS[fault]!);
      else {
        const signal = currentSignal()!;
        if (!signal.aborted) await once(signal, 'abort');
        attempt.hasOutlastedLimit = true;
      }
    }

    private async query(attempt: Attempt, sql: string, values?: unknown[]) {
      this.stopIfAbandoned(attempt);
      await this.host.tx.query(sql, values);
    }

    /** The caller of a joined call that has run out of time rolls back. A statement after that would commit by itself. */
    private stopIfAbandoned({ call }: Attempt) {
      if (call.order.kind === 'joinedLimited') currentSignal()?.throwIfAborted();
    }
  }
  return Bank;
}

/** Nothing undoes the writes of a joined call that has thrown. One that ran out of time dooms the transaction. */
function canGoOnAfter({ kind, isOptional }: Order, error: unknown) {
  if (kind === 'joinedLimited') return isOptional && error instanceof CallTimeoutError;
  return isOptional && kind !== 'joined';
}
