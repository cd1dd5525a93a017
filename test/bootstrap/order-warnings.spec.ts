import { describe, expect, it } from '@jest/globals';
import { Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Advise, Advisor, AdvisorModule, CallLock, Exclusive, Loggable, Retryable } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheEvictor, CallCache } from 'nestjs-advisor/cache';
import { adviceWith, boot, sleep, thrownBy } from '../support/app.js';

const start = (providers, options = {}, imports: any[] = []) =>
  boot(providers, { options, imports: [CacheAdviceModule.forRoot(), ...imports] });
const warningsOf = async (...setUp: Parameters<typeof start>) => (await start(...setUp)).logs.at('warn');

const evict = () => CacheEvict({ name: 'balances' });
const foreign: MethodDecorator = (_target, _key, descriptor: PropertyDescriptor) => {
  const method = descriptor.value;
  descriptor.value = async function (...args) {
    return method.apply(this, args);
  };
};

/** A bank whose `deposit` has these decorators, the outermost first. */
function bankWith(...decorators: any[]) {
  @Injectable()
  class Bank {
    stored = 0;

    @Cacheable({ name: 'balances', key: ({ args }) => args[0] })
    async balance(_id) {
      return this.stored;
    }

    async deposit(id) {
      const balance = await this.balance(id);
      await sleep();
      this.stored = balance + 1;
    }
  }
  const { prototype } = Bank;
  const plain = Object.getOwnPropertyDescriptor(prototype, 'deposit');
  Object.defineProperty(prototype, 'deposit', Reflect.decorate(decorators, prototype, 'deposit', plain));
  return Bank;
}

const EVICTION =
  /^(CacheEvict|CacheEvictor) on \w+#deposit is above (Exclusive|CallLock), so the next holder/;
const oneEvictionWarning = [expect.stringMatching(EVICTION)];

describe('CacheEvict above Exclusive', () => {
  it('warns, and names both fixes', async () => {
    expect(await warningsOf([bankWith(evict(), Exclusive())])).toEqual([
      'CacheEvict on Bank#deposit is above Exclusive, so the next holder of the lock can read the entry before it is ' +
        'evicted. Write Exclusive above CacheEvict. If you mean this order, add "Bank#deposit" to the "intendedOrder" ' +
        'of AdvisorModule.',
    ]);
  });

  it('loses none of 100 locked deposits in the order that the warning asks for', async () => {
    const Bank = bankWith(Retryable(), Exclusive({ waitMs: 60_000 }), evict());
    const app = await start([Bank]);
    await Promise.all(Array.from({ length: 100 }, () => app.get(Bank).deposit(1)));
    expect([await app.get(Bank).balance(1), app.logs.at('warn')]).toEqual([100, []]);
  });

  it("sees through other advice and another library's decorator", async () => {
    expect(await warningsOf([bankWith(evict(), Loggable(), foreign, Exclusive())])).toEqual(
      oneEvictionWarning,
    );
    expect(await warningsOf([bankWith(Exclusive(), foreign, evict())])).toEqual([]);
  });

  it('goes by `order`', async () => {
    expect(await warningsOf([bankWith(evict(), Exclusive({}, { order: -1 }))])).toEqual([]);
    expect(await warningsOf([bankWith(Exclusive({}, { order: 1 }), evict())])).toEqual([
      expect.stringContaining('Give Exclusive a lower "order" than CacheEvict'),
    ]);
  });

  it('sees pointcuts and class advice', async () => {
    const Matched = bankWith(Exclusive());
    const pointcut = {
      advice: CacheEvictor,
      classes: [Matched],
      methods: ['deposit'],
      options: { name: 'balances' },
    };
    expect(await warningsOf([Matched], { pointcuts: [pointcut] })).toEqual(oneEvictionWarning);

    const Decorated = bankWith(Exclusive());
    (CacheEvict({ name: 'balances' }, { methods: ['deposit'] }) as ClassDecorator)(Decorated);
    expect(await warningsOf([Decorated])).toEqual(oneEvictionWarning);
  });

  it('sees a pointcut that is added to a running app', async () => {
    const Bank = bankWith(evict());
    const app = await start([Bank]);
    app.get(Advisor).addPointcut({ advice: CallLock, classes: [Bank], methods: ['deposit'], order: 1 });
    expect(app.logs.at('warn')).toEqual(oneEvictionWarning);
  });

  it('looks behind an override only if that calls super', async () => {
    class Replacing extends bankWith(Exclusive()) {
      @evict()
      override async deposit(_id) {}
    }
    class Extending extends bankWith(Exclusive()) {
      @evict()
      override async deposit(id) {
        await super.deposit(id);
      }
    }
    expect(await warningsOf([Replacing, Extending])).toEqual([
      expect.stringContaining('on Extending#deposit'),
    ]);
  });

  it('says nothing of two methods, or of advice that is disabled', async () => {
    class Apart extends bankWith(evict()) {
      @Exclusive()
      async close() {}
    }
    expect(await warningsOf([Apart])).toEqual([]);
    expect(await warningsOf([bankWith(evict(), Exclusive())], { disable: [CallLock] })).toEqual([]);
  });

  it('warns once of a lazy module, when it loads', async () => {
    @Module({ providers: [bankWith(evict(), Exclusive())] })
    class Lazy {}
    @Module({})
    class Later {}
    const app = await start([]);
    for (const module of [Lazy, Later]) await app.get(LazyModuleLoader).load(() => module);
    expect(app.logs.at('warn')).toEqual(oneEvictionWarning);
  });
});

describe('Cacheable above required advice', () => {
  const before = () => {};
  const Guard = adviceWith({ before }, { required: true });
  class FieldGuard {
    static readonly required = true;
    before = before;
  }
  const skipped = [expect.stringMatching(/^Cacheable on Bank#deposit is above \w+, so a cache hit skips/)];

  it.each([
    ['a method', Guard, Scope.DEFAULT],
    ['a field', FieldGuard, Scope.DEFAULT],
    ['a method of request-scoped advice', Guard, Scope.REQUEST],
    ['a field of transient advice', FieldGuard, Scope.TRANSIENT],
  ])('warns if its before is %s', async (_title, advice: any, scope) => {
    const Bank = bankWith(Cacheable({ key: () => 1 }), Advise(advice));
    const warnings = await warningsOf([Bank, { provide: advice, useClass: advice, scope }]);
    expect(warnings).toEqual(skipped);
  });

  it('warns of advice that Advisor#advise puts below it', async () => {
    const Bank = bankWith(Cacheable());
    const app = await start([Bank, Guard]);
    app.get(Advisor).advise(Bank, 'deposit', Guard);
    expect(app.logs.at('warn')).toEqual(skipped);
  });

  it('warns of a Cacheable from a pointcut', async () => {
    const Bank = bankWith(Advise(Guard));
    const pointcuts = [{ advice: CallCache, classes: [Bank], methods: ['deposit'] }];
    expect(await warningsOf([Bank, Guard], { pointcuts })).toEqual([
      expect.stringContaining('a cache hit skips'),
    ]);
  });

  it('says nothing if the advice is above, is not required, or has no before', async () => {
    const Optional = adviceWith({ before });
    const Wrapping = adviceWith({ around: (call) => call.proceed() }, { required: true });
    const Bank = bankWith(Advise(Guard), Cacheable(), Advise(Optional), Advise(Wrapping));
    expect(await warningsOf([Bank, Guard, Optional, Wrapping])).toEqual([]);
  });
});

describe('intendedOrder', () => {
  const wrongBank = () => bankWith(evict(), Exclusive());

  it('silences the methods that it lists, and the lists of several imports add up', async () => {
    class Savings extends wrongBank() {}
    class Loans extends wrongBank() {}
    class Cards extends wrongBank() {}
    class Shares extends wrongBank() {}
    const warnings = await warningsOf(
      [Savings, Loans, Cards, Shares],
      { intendedOrder: ['Savings#deposit'] },
      [
        AdvisorModule.forRootAsync({ useFactory: () => ({ intendedOrder: ['Loans#deposit'] }) }),
        AdvisorModule.forFeature({ intendedOrder: ['Cards#deposit'] }),
      ],
    );
    expect(warnings).toEqual([expect.stringContaining('on Shares#deposit')]);
  });

  it('takes the name of a base class, and a method that has no warning', async () => {
    class Savings extends wrongBank() {}
    expect(await warningsOf([Savings], { intendedOrder: ['Bank#deposit', 'Savings#balance'] })).toEqual([]);
  });

  it("takes a lazy module's own list", async () => {
    @Module({
      imports: [AdvisorModule.forFeature({ intendedOrder: ['Bank#deposit'] })],
      providers: [wrongBank()],
    })
    class Lazy {}
    const app = await start([]);
    await app.get(LazyModuleLoader).load(() => Lazy);
    expect(app.logs.at('warn')).toEqual([]);
  });

  it.each(['Bank#depost', 'Bnak#deposit'])('warns of %s with the nearest name', async (item) => {
    expect(await warningsOf([wrongBank()], { intendedOrder: [item] })).toEqual([
      expect.stringMatching(EVICTION),
      expect.stringContaining(
        `lists "${item}", but the app has no such method. Did you mean "Bank#deposit"?`,
      ),
    ]);
  });

  it.each([['Bank.deposit'], ['Bank#'], [wrongBank()]])('refuses the item %p', (item: any) => {
    const { message } = thrownBy(() => AdvisorModule.forRoot({ intendedOrder: [item] }));
    expect(message).toMatch(/intendedOrder.*Bank#deposit/);
  });
});
