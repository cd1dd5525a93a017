import { describe, expect, it } from '@jest/globals';
import { Advisor } from 'nestjs-advisor';
import { ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { bootInspected } from '../inspector/support.js';
import { deferred, Mark, sleep } from '../support/app.js';

class Query {
  constructor(private readonly rows: unknown) {}
  lean() {
    return this;
  }
  then(resolve?, reject?) {
    return Promise.resolve(this.rows).then(resolve, reject);
  }
}

async function start() {
  class Users {
    @ConcurrencyLimit({ name: 'db', limit: 1 })
    find(make: () => any): Promise<unknown> {
      return make();
    }
    @ConcurrencyLimit({ name: 'db' })
    async occupy(until: Promise<unknown>) {
      await until;
    }
  }
  class Other {
    run() {}
  }
  const booted = await bootInspected([Users, Other, Mark], { imports: [ResilienceAdviceModule.forRoot()] });
  const users = booted.app.get(Users);
  const behindFullLimit = async (work: () => any) => {
    const gate = deferred();
    const occupied = users.occupy(gate.promise);
    try {
      return work();
    } finally {
      gate.resolve();
      await occupied;
    }
  };
  return { ...booted, Users, Other, users, behindFullLimit, advisor: booted.app.get(Advisor) };
}

/** Each rebuilds the chain of `find`, and then runs `check`. */
const REBUILDS: Record<string, (started: any, check: () => unknown, call: () => unknown) => unknown> = {
  'a watch on another class': ({ record, Other }, check) => record(check, {}, { classes: [Other] }),
  'a watch on its class': ({ record, Users }, check) => record(check, {}, { classes: [Users] }),
  'the end of a watch': ({ record }, check) => record(() => {}).then(check),
  'a pointcut': ({ advisor, Users }, check) => (
    advisor.addPointcut({ advice: Mark, classes: [Users] }),
    check()
  ),
  'a callback on its class': ({ advisor, Users }, check) => (
    advisor.before(Users, 'find', () => {}),
    check()
  ),
  'a callback on its object': ({ advisor, users }, check) => (
    advisor.around(users, 'find', (call) => call.proceed()),
    check()
  ),
  'a thousand calls': async (_, check, call) => {
    for (let calls = 1; calls < 1000; calls++) await call();
    await check();
  },
};

describe.each(Object.keys(REBUILDS))('after %s, a queued call', (rebuild) => {
  it.each([
    ['a query', () => new Query('rows')],
    ['a promise with members', () => Object.assign(Promise.resolve('rows'), { lean: async () => 'rows' })],
  ])('still gives %s', async (_, make) => {
    const started = await start();
    const call = () => started.users.find(make) as any;
    await call();
    let rows;
    await REBUILDS[rebuild](
      started,
      async () => (rows = await started.behindFullLimit(() => call().lean())),
      call,
    );
    expect([rows, started.app.logs.at('warn')]).toEqual(['rows', []]);
  });
});

it('a limit still applies when a new async callback has made a promise of the query', async () => {
  const { users, advisor, Users, app } = await start();
  await users.find(() => new Query('rows'));
  advisor.around(Users, 'find', async (call) => call.proceed());
  const gate = deferred();
  let hasRun = false;
  const calls = [users.occupy(gate.promise), users.find(() => new Query((hasRun = true)))];
  await sleep();
  const ranEarly = hasRun;
  gate.resolve();
  await Promise.all(calls);
  expect([ranEarly, hasRun, app.logs.at('warn')]).toEqual([false, true, []]);
});
