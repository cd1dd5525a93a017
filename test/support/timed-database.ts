import { Advisor } from 'nestjs-advisor';
import { ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { sleep } from './app.js';
import { methodOf } from './kinds.js';

export const sqlError = (code: string) => Object.assign(new Error(`SQLSTATE ${code}`), { code });

/** A helper with all three kinds of boundary, whose commits can be slow or fail. It only counts them. */
export class TimedDatabase {
  commits = 0;
  commitMs = 0;
  commitError: unknown;
  /** Whether a callback that gives a plain value commits at once, as with better-sqlite3. */
  isSynchronous = false;

  transaction(work): any {
    const commit = (value) => {
      if (this.commitError) throw this.commitError;
      this.commits++;
      return value;
    };
    const later = async (value) => {
      if (this.commitMs) await sleep(this.commitMs);
      return commit(value);
    };
    if (!this.isSynchronous) return Promise.resolve().then(work).then(later);
    const result = work();
    return result instanceof Promise ? result.then(later) : commit(result);
  }

  join(work): any {
    return work();
  }

  savepoint(work): any {
    return work();
  }
}

/** As `methodOf`, in an app that follows a `TimedDatabase`. */
export async function methodInTransactions(kind: string, decorators: any[], providers: any[] = []) {
  const provider = TimedDatabase;
  const booted = await methodOf(kind, decorators, [provider, ...providers], {
    imports: [ResilienceAdviceModule.forRoot()],
    options: {
      transactions: [
        { provider, method: 'transaction', nested: 'new' },
        { provider, method: 'join', nested: 'join' },
        { provider, method: 'savepoint', nested: 'savepoint' },
      ],
    },
  });
  const events: any[] = [];
  booted.app.get(Advisor).onEvent((event) => void events.push(event));
  return { ...booted, db: booted.app.get(provider), events };
}
