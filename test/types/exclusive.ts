// Never run, only type-checked. Each @ts-expect-error is a line that must not compile.
import type { Cluster, Redis } from 'ioredis';
import {
  CallLock,
  Exclusive,
  LockStore,
  optionsFrom,
  type ExclusiveOptions,
  type Pointcut,
} from 'nestjs-advisor';
import { RedisLockStore } from 'nestjs-advisor/redis';
import { of, type Observable } from 'rxjs';

class Config {
  waitMs = 5;
}

export class Accounts {
  readonly tenant = 'a';

  @Exclusive()
  async plain() {}

  @Exclusive({ key: ({ args: [id], target }) => [target.tenant, id.toFixed()], whenBusy: 'fail' })
  async typedKey(id: number) {
    return id;
  }

  // @ts-expect-error a number has no length
  @Exclusive({ key: ({ args: [id] }) => id.length })
  async wrongKey(_id: number) {}

  @Exclusive({ keys: ({ args: [from, to], target }) => [from.toFixed(), [target.tenant, to]], maxHoldMs: 5 })
  async typedKeys(_from: number, _to: number) {}

  @Exclusive({ keys: ({ args }) => args })
  async allArguments(_from: number, _to: number) {}

  // @ts-expect-error a number has no length
  @Exclusive({ keys: ({ args: [id] }) => [id.length] })
  async wrongKeys(_id: number) {}

  // @ts-expect-error a text is no list
  @Exclusive({ keys: ({ args: [id] }) => id })
  async noList(_id: string) {}

  @Exclusive({ whenBusy: 'skip' })
  async skipsVoid() {}

  @Exclusive({ whenBusy: 'skip', key: ({ args: [id] }) => id.toFixed() })
  async skipsOptional(id: number): Promise<number | undefined> {
    return id;
  }

  @Exclusive({ whenBusy: 'skip' })
  skipsStream(): Observable<number | undefined> {
    return of(1);
  }

  // @ts-expect-error the caller expects a number
  @Exclusive({ whenBusy: 'skip' })
  async needsValue() {
    return 1;
  }

  // @ts-expect-error null is not undefined
  @Exclusive({ whenBusy: 'skip' })
  async givesNull(): Promise<number | null> {
    return null;
  }

  // @ts-expect-error the subscriber expects numbers
  @Exclusive({ whenBusy: 'skip' })
  needsValues(): Observable<number> {
    return of(1);
  }

  @Exclusive(optionsFrom(Config, ({ waitMs }) => ({ waitMs })))
  async configured() {
    return 1;
  }

  // @ts-expect-error there is no such choice
  @Exclusive({ whenBusy: 'queue' })
  async unknownChoice() {}

  // @ts-expect-error there is no such option
  @Exclusive({ wait: 5 })
  async unknownOption() {}
}

export class Repository<Row> {
  @Exclusive({ whenBusy: 'fail', key: ({ args: [id] }) => id.toFixed() })
  async save(id: number, row: Row): Promise<Row> {
    return row;
  }

  @Exclusive({ whenBusy: 'skip' })
  async refresh(row: Row): Promise<Row | undefined> {
    return row;
  }

  // @ts-expect-error a row need not be undefined
  @Exclusive({ whenBusy: 'skip' })
  async needsRow(row: Row): Promise<Row> {
    return row;
  }
}

@Exclusive({ name: 'jobs' }, { except: ['ping'] })
export class Jobs {
  ping() {}
}

const options: ExclusiveOptions = { whenBusy: 'skip' };
export const Skipping = Exclusive(options);
export const pointcut: Pointcut = { advice: CallLock, classes: [Jobs], options };

declare const redis: Redis;
declare const cluster: Cluster;
export const stores: LockStore[] = [new RedisLockStore(redis), new RedisLockStore(cluster)];
// @ts-expect-error it takes a client
new RedisLockStore('redis://127.0.0.1');

export class SaysOnlyYes extends LockStore {
  // @ts-expect-error it must give the function that releases the lock
  async tryAcquire() {
    return true;
  }
}
