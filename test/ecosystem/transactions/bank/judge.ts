import { CallTimeoutError, LockBusyError } from 'nestjs-advisor';
import type { Attempt, Books, Call, History } from './history';
import { ACCOUNTS, hasOwnTransaction, OPENING_BALANCE } from './orders';

const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0);

/** The call whose boundary commits what this call writes. */
const committerOf = (call: Call): Call =>
  hasOwnTransaction(call.order) ? call : committerOf(call.caller!.call);

/** Compares what the apps have seen with what the database holds. */
export function judge({ calls, attempts, reads }: History, { accounts, ledger, records }: Books) {
  const entriesOf = (attempt: Attempt) => ledger.filter((entry) => entry.attempt === attempt.id);
  const isCommitted = (attempt: Attempt) => entriesOf(attempt).length > 0;
  const commitsOf = (call: Call) => call.attempts.filter(isCommitted).length;
  const recordsOf = (call: Call) => records.filter(({ args }) => args[0] === call.id);
  const endOf = (call: Call) => recordsOf(call)[0]?.transaction;
  const successes = calls.filter(({ outcome }) => outcome === 'success');
  const failures = calls.filter(({ outcome }) => outcome === 'failure');

  const describe = (call: Call) =>
    `call ${call.id} (${call.order.kind}, order ${call.order.id}, faults ${call.order.faults.join('/')}): ` +
    `${call.error ?? call.outcome}, ${call.attempts.length} attempts, ${commitsOf(call)} commits, recorded as ${endOf(call)}`;

  function isRecordTrue(call: Call) {
    const [record, ...others] = recordsOf(call);
    if (record?.outcome !== call.outcome || others.length > 0) return false;
    const end = record.transaction;
    if (end === 'unknown') return true;
    if (commitsOf(call) > 0) return end === 'committed';
    if (call.outcome === 'success') return end === 'rolled-back';
    // A failed call has left nothing, but the transaction of its caller may have committed.
    if (end === 'committed') return call.caller !== undefined && isCommitted(call.caller);
    return end === 'rolled-back' || (call.attempts.length === 0 && !call.caller);
  }

  const total = sum(accounts.map(({ balance }) => balance));
  const changesOf = (id: number) => ledger.filter(({ account }) => account === id);

  /** What breaks each invariant. */
  const violations = {
    'money is conserved': [
      ...(total === ACCOUNTS.length * OPENING_BALANCE ? [] : [`the total is ${total}`]),
      ...accounts
        .filter(
          ({ id, balance }) => balance !== OPENING_BALANCE + sum(changesOf(id).map((one) => one.change)),
        )
        .map(({ id }) => `account ${id} differs from its ledger`),
    ],
    'no order commits twice': calls
      .filter((call) => sum(calls.filter(({ order }) => order === call.order).map(commitsOf)) > 1)
      .map(describe),
    // A call that joins, or opens a savepoint, stands or falls with the attempt that made it.
    'a success has committed once': successes
      .filter((call) => commitsOf(call) !== (committerOf(call) === call || isCommitted(call.caller!) ? 1 : 0))
      .map(describe),
    'a failure has not committed, unless its end is unknown': failures
      .filter((call) => commitsOf(call) > 0 && !(committerOf(call) === call && endOf(call) === 'unknown'))
      .map(describe),
    'no read is stale': reads.flatMap(({ beganAt, app, state }) =>
      changesOf(state.id)
        .filter(({ version }) => version > state.version)
        .map(({ attempt }) => committerOf(attempts[attempt].call))
        .filter(({ returnedAt }) => returnedAt! < beganAt)
        .slice(0, 1)
        .map((call) => `${app} read ${JSON.stringify(state)} after ${describe(call)}`),
    ),
    'no read shows what was rolled back': reads
      .filter(({ state }) => state.version > 0)
      .filter(({ state: { id, version, balance } }) =>
        changesOf(id).every((entry) => entry.version !== version || entry.balance !== balance),
      )
      .map(({ state }) => JSON.stringify(state)),
    'each call has one record, which matches the database': calls
      .filter((call) => !isRecordTrue(call))
      .map(describe),
    'a mail is sent for each known commit, and no other': attempts
      .filter((one) => one.mails !== (isCommitted(one) && endOf(one.call) !== 'unknown' ? 1 : 0))
      .map(({ call }) => describe(call)),
  };

  const some = (list: Call[], kind: string, test: (call: Call) => unknown) =>
    list.some((call) => call.order.kind === kind && test(call));
  const hasCode = (code: string) => attempts.some(({ error }) => error?.code === code);
  const unknowns = failures.filter((call) => committerOf(call) === call && endOf(call) === 'unknown');

  /** Whether the run has reached each state that the invariants are about. */
  const states = {
    'a commit under a lock around it': some(successes, 'unlimited', commitsOf),
    'a lock taken inside a transaction': some(calls, 'lockedInside', (call) => call.attempts.length),
    'a joined call that commits': some(successes, 'joined', commitsOf),
    'a joined call that its caller rolls back': some(successes, 'joined', (call) => !commitsOf(call)),
    'a savepoint that commits': some(successes, 'savepoint', commitsOf),
    'a savepoint that rolls back in a transaction that commits': some(calls, 'savepoint', (call) =>
      call.attempts.some((attempt) => !isCommitted(attempt) && isCommitted(call.caller!)),
    ),
    'a new transaction that commits in one that rolls back': successes.some(
      (call) => committerOf(call) === call && call.caller && !isCommitted(call.caller),
    ),
    'a retry that commits': successes.some((call) => call.attempts.length > 1 && commitsOf(call)),
    'a retry after an attempt that outlasted its limit': calls.some(
      (call) => call.attempts[0]?.hasOutlastedLimit && call.attempts.length > 1,
    ),
    'a joined call that runs out of time, and whose caller goes on': some(
      failures,
      'joinedLimited',
      ({ error, order }) => error instanceof CallTimeoutError && order.isOptional,
    ),
    'a busy lock': failures.some(({ error }) => error instanceof LockBusyError),
    'a conflict': hasCode('40001'),
    'a killed connection': hasCode('57P01'),
    'an unknown end that has committed': unknowns.some(commitsOf),
    'an unknown end that has not': unknowns.some((call) => !commitsOf(call)),
    "a hit on the other app's entry": reads.some(({ app, state }) => state.loadedBy !== app),
  };

  return { violations, states };
}
