import { describe, expect, it, jest } from '@jest/globals';
import { Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { EventEmitter } from 'node:events';
import { Advise, Advisor, AdvisorModule, After, Loggable, SkipAdvice } from 'nestjs-advisor';
import { connectable, lastValueFrom, of, Subject, throwError } from 'rxjs';
import { adviceWith, boot, bootWith, closeLater, compile, sleep } from '../support/app.js';

class Guard {
  static readonly required = true;
  before() {}
}

const one = (pattern: RegExp) => [expect.stringMatching(pattern)];
const warningsOf = async (providers, options = {}) =>
  (await boot([Guard, ...providers], { options })).logs.at('warn');

/** The warnings after enough calls for a method to get its own compiled code, each on a new instance if it is scoped. */
async function warningsWith(Custom) {
  @Advise(Custom)
  class Vault {
    async open() {
      return 'opened';
    }
    async close() {}
  }
  const app = await boot([Vault, Custom]);
  for (let round = 0; round < 2; round++) {
    const vault = await app.resolve(Vault);
    for (let i = 0; i < 1100; i++) expect(await vault.open()).toBe('opened');
    await vault.close();
  }
  return app.logs.at('warn');
}

describe('a before that returns false', () => {
  const acl = { can: () => false };
  const auth = { send: () => of(false) };
  const [set, emitter, state] = [new Set(), new EventEmitter(), { isIdle: true }];

  it.each([
    () => false,
    async () => false,
    () => acl.can(),
    () => lastValueFrom(auth.send()),
    (call) => call.args[0] === 'admin',
    function () {
      set.delete(1);
      return false;
    },
  ])('warns once, and the call goes on (%#)', async (before) => {
    expect(await warningsWith(adviceWith({ before }))).toEqual(
      one(/Custom on Vault#open returned false.*throw/),
    );
  });

  it.each([
    (call) => set.delete(call.target),
    async () => emitter.emit('called'),
    () => (state.isIdle = false),
    () => true,
    () => 0,
  ])('is not suspected of a side effect, or of another value (%#)', async (before) => {
    expect(await warningsWith(adviceWith({ before }))).toEqual([]);
  });

  it('is not suspected of passive advice', async () => {
    expect(await warningsWith(adviceWith({ before: () => false }, { passive: true }))).toEqual([]);
  });

  it('warns of each callback', async () => {
    class Door {
      open() {}
    }
    const { app, it: door, logs } = await bootWith(Door);
    app.get(Advisor).before(Door, 'open', () => false);
    app.get(Advisor).before(Door, 'open', () => acl.can());
    app.get(Advisor).before(Door, 'open', () => set.delete(1));
    door.open();
    door.open();
    expect(logs.at('warn')).toHaveLength(2);
  });
});

describe('a before that returns an Observable', () => {
  const client = { send: () => of(false) };

  it.each([() => of(false), async () => of(false), () => throwError(() => new Error()), () => client.send()])(
    'warns once, and the call goes on (%#)',
    async (before) => {
      expect(await warningsWith(adviceWith({ before }))).toEqual(
        one(/Custom on Vault#open returned an Observable.*lastValueFrom/),
      );
    },
  );

  it('is not suspected of one that needs no subscriber, or of passive advice', async () => {
    expect(await warningsWith(adviceWith({ before: () => new Subject() }))).toEqual([]);
    expect(await warningsWith(adviceWith({ before: () => connectable(of(1)) }))).toEqual([]);
    expect(await warningsWith(adviceWith({ before: () => of(false) }, { passive: true }))).toEqual([]);
  });
});

describe('a passive before that returns a promise on a synchronous method', () => {
  it('warns once, lets the call and its other advice go on, and reports a rejection', async () => {
    class Door {
      open() {
        return 'opened';
      }
    }
    const { app, it: door, logs, errors } = await bootWith(Door);
    const [cause, later] = [new Error('late'), jest.fn()];
    app.get(Advisor).before(Door, 'open', () => Promise.reject(cause), { passive: true });
    app.get(Advisor).before(Door, 'open', () => void later());
    expect([door.open(), door.open()]).toEqual(['opened', 'opened']);
    await sleep();
    expect(later).toHaveBeenCalledTimes(2);
    expect(logs.at('warn')).toEqual(one(/Door#open returned a promise.*Make the method async/));
    expect(errors.map((error) => error.cause)).toEqual([cause, cause]);
  });
});

describe('a slip in an advice class', () => {
  it.each([Scope.DEFAULT, Scope.TRANSIENT, Scope.REQUEST])('is told once in scope %s', async (scope) => {
    @Injectable({ scope })
    class Sloppy {
      required = true;
      before() {
        return false;
      }
      afterThrows() {}
    }
    expect(await warningsWith(Sloppy)).toEqual([
      ...one(/Sloppy on Vault#\w+ has "required = true" without "static"/),
      ...one(/Sloppy on Vault#\w+ has a method "afterThrows".*Rename it to "afterThrowing"/),
      ...one(/returned false/),
    ]);
  });

  it.each([
    ['befor', 'before'],
    ['befroe', 'before'],
    ['Before', 'before'],
    ['arround', 'around'],
    ['afterThrow', 'afterThrowing'],
    ['afterFinaly', 'afterFinally'],
    ['afterReturn', 'after'],
    ['afterReturning', 'after'],
    ['afterError', 'afterThrowing'],
  ])('takes %s for %s', async (name, hook) => {
    expect(await warningsWith(adviceWith({ after() {}, [name]() {} }))).toEqual(
      one(new RegExp(`"${name}".*"${hook}"`)),
    );
  });

  it('is not seen in helpers, fields and lifecycle hooks', async () => {
    class Tidy {
      static readonly required = true;
      required = true;
      prepared = new Map();
      before() {
        this.afterThrow();
      }
      afterThrow() {}
      afterAll() {}
      afterCommit() {}
      afterInit() {}
      beforeEach() {}
      beforeApplicationShutdown() {}
      round() {}
      compare() {}
    }
    expect(await warningsWith(Tidy)).toEqual([]);
  });
});

describe('an override of a method with required advice', () => {
  class Base {
    @Advise(Guard) remove() {}
    @Loggable() list() {}
  }
  class Open extends Base {
    override remove() {
      // super.remove();
      super.list();
    }
  }

  it('warns once, also for its own subclasses, and behind an override that calls super', async () => {
    class Heir extends Open {
      override remove() {
        super.remove();
      }
    }
    const warning = one(/^Open#remove runs without the required advice Guard.*Base.*@SkipAdvice\(Guard\)/);
    expect(await warningsOf([Open, Heir])).toEqual(warning);
    expect(await warningsOf([Heir])).toEqual(warning);
  });

  it('warns if only a comment or an unrelated method has the call of super', async () => {
    class Soft extends Base {
      override remove() {
        return 1; /* not super.remove() */
      }
      purge() {
        super.remove();
      }
    }
    class ThroughHelper extends Base {
      override remove() {
        this.purge();
      }
      purge() {
        super.remove();
      }
    }
    expect(await warningsOf([Soft, ThroughHelper])).toEqual(one(/^Soft#remove runs without/));
  });

  it('warns of an arrow property, unless that calls the method', async () => {
    class Arrow extends Base {
      override remove = () => {};
    }
    @Advise(Guard)
    class Guarded {
      async remove(_id) {}
    }
    class AsyncArrow extends Guarded {
      override remove = async (_id) => {};
    }
    class CallsSuper extends Base {
      override remove = () => super.remove();
    }
    class Bound extends Base {
      constructor() {
        super();
        this.remove = this.remove.bind(this);
      }
    }
    expect(await warningsOf([Arrow, AsyncArrow, CallsSuper, Bound])).toEqual([
      ...one(/^Arrow#remove runs without.*Make the property a method/),
      ...one(/^AsyncArrow#remove runs without/),
    ]);
  });

  it('warns once of a class that is met at run time', async () => {
    class Created extends Base {
      override remove() {}
    }
    const app = await boot([Guard, { provide: Base, useFactory: () => new Open(), scope: Scope.REQUEST }]);
    for (let round = 0; round < 2; round++) {
      await app.resolve(Base);
      await app.get(ModuleRef).create(Created);
    }
    expect(app.logs.at('warn')).toEqual([...one(/^Open#remove/), ...one(/^Created#remove/)]);
  });

  it('warns of advice from Advisor#advise, unless the token brings it to the override', async () => {
    class Plain {
      remove() {}
    }
    class Sub extends Plain {
      override remove() {}
    }
    const outcomeWith = async (provide, how: object = { useClass: Sub }, others: any[] = []) => {
      const app = await boot([Guard, { provide, ...how }, ...others]);
      const before = jest.spyOn(app.get(Guard), 'before');
      app.get(Advisor).advise(Plain, 'remove', Guard);
      app.get(provide).remove();
      await sleep();
      await app.close();
      return [before.mock.calls.length, app.logs.at('warn')];
    };
    expect(await outcomeWith(Sub)).toEqual([0, one(/^Sub#remove runs without the required advice Guard/)]);
    expect(await outcomeWith(Plain)).toEqual([1, []]);
    expect(await outcomeWith(Plain, { useFactory: () => new Sub() })).toEqual([1, []]);
    expect(await outcomeWith(Plain, { useExisting: Sub }, [Sub])).toEqual([1, []]);
  });

  it('is not excused by a bare @SkipAdvice()', async () => {
    class Bare extends Base {
      @SkipAdvice() override remove() {}
    }
    expect(await warningsOf([Bare])).toEqual(one(/^Bare#remove/));
  });

  it('does not warn if it keeps the advice, or says that it drops it', async () => {
    class Inherits extends Base {
      override list() {}
    }
    @Loggable()
    class Logged extends Base {}
    class CallsSuper extends Base {
      @Loggable() override remove() {
        super.remove();
      }
    }
    class Repeats extends Base {
      @Advise(Guard) override remove() {}
    }
    @Advise(Guard)
    class OnClass extends Base {
      override remove() {}
    }
    class Meant extends Base {
      @SkipAdvice(Guard) override remove() {}
    }
    class HeirOfMeant extends Meant {}
    expect(await warningsOf([Inherits, Logged, CallsSuper, Repeats, OnClass, Meant, HeirOfMeant])).toEqual(
      [],
    );
    expect(await warningsOf([Open], { pointcuts: [{ advice: Guard, classes: [Open] }] })).toEqual([]);
    expect(await warningsOf([Open], { disable: [Guard] })).toEqual([]);
  });
});

describe('required advice on a port', () => {
  @Advise(Guard)
  abstract class Mailer {
    abstract send(): void;
  }
  class Sender {
    @Advise(Guard) send() {}
    @Advise(Guard) resend() {}
  }
  class Ses {
    send() {}
    resend() {}
  }

  it.each([Mailer, Sender])(
    'warns once where the provided class only implements it (%#)',
    async (provide) => {
      const warning = one(
        new RegExp(`^Ses runs without the required advice Guard.*provided as ${provide.name}`),
      );
      expect(await warningsOf([{ provide, useClass: Ses }])).toEqual(warning);
      expect(await warningsOf([{ provide, useFactory: () => new Ses() }])).toEqual(warning);
      expect(await warningsOf([{ provide, useExisting: Ses }, Ses])).toEqual(warning);
    },
  );

  it('does not warn of a mock, or if the advice runs, is skipped by name or is disabled', async () => {
    @Advise(Guard)
    class Repeats extends Ses {}
    @SkipAdvice(Guard)
    class Meant extends Ses {}
    class Extends extends Mailer {
      send() {}
    }
    for (const useClass of [Repeats, Meant, Extends]) {
      expect(await warningsOf([{ provide: Mailer, useClass }])).toEqual([]);
    }
    expect(await warningsOf([{ provide: Mailer, useClass: Ses }], { disable: [Guard] })).toEqual([]);
    expect(await warningsOf([{ provide: Mailer, useValue: new Ses() }])).toEqual([]);
    const customise = (builder) => builder.overrideProvider(Sender).useValue(new Ses());
    expect((await boot([Guard, Sender], { customise })).logs.at('warn')).toEqual([]);
  });
});

describe('a required pointcut, and a provider that has callbacks', () => {
  class Orders {
    place() {}
  }
  class Listener {
    @After(Orders, 'place') onPlaced() {}
  }
  class Invoices extends Listener {
    wipe() {}
    list() {}
  }
  const pointcut = { advice: Guard, classes: /./ };
  const warning = one(/^Invoices#wipe runs without the required advice Guard.*has callbacks/);

  it('warn once of the methods that are no callbacks', async () => {
    expect(await warningsOf([Orders, Listener, Invoices], { pointcuts: [pointcut] })).toEqual(warning);
  });

  it('warn when the pointcut is added later', async () => {
    const app = await boot([Guard, Orders, Invoices]);
    app.get(Advisor).addPointcut(pointcut);
    expect(app.logs.at('warn')).toEqual(warning);
  });

  it('do not warn if the class has the advice, skips it by name, or is not matched', async () => {
    @Advise(Guard)
    class Guarded extends Invoices {}
    @SkipAdvice(Guard)
    class Meant extends Invoices {}
    const pointcuts = [{ ...pointcut, except: /^Invoices$/ }];
    expect(await warningsOf([Orders, Guarded, Meant, Invoices], { pointcuts })).toEqual([]);
  });
});

describe('a bare @SkipAdvice()', () => {
  @Advise(Guard)
  class Admin {
    @SkipAdvice() wipe() {}
    @SkipAdvice(Guard) ping() {}
    @SkipAdvice() @SkipAdvice(Guard) health() {}
    @SkipAdvice() @Advise(Guard) list() {}
  }

  it('warns once where it drops required advice that is not named', async () => {
    class Heir extends Admin {}
    expect(await warningsOf([Admin, Heir])).toEqual(
      one(/^Admin#wipe runs without the required advice Guard.*@SkipAdvice\(Guard\)/),
    );
  });

  it('warns once for a class that a pointcut would match', async () => {
    @SkipAdvice()
    class Health {
      live() {}
      ready() {}
    }
    class Other {
      work() {}
    }
    const pointcuts = [{ advice: Guard, classes: [Health, Other] }];
    expect(await warningsOf([Health, Other], { pointcuts })).toEqual(one(/Health#live.*on Health\./));
  });

  it('does not warn of advice that is disabled, or not required', async () => {
    @Loggable()
    class Quiet {
      @SkipAdvice() poll() {}
    }
    const imports = [AdvisorModule.forRootAsync({ useFactory: async () => ({ disable: [Guard] }) })];
    expect((await boot([Admin, Quiet], { options: null, imports })).logs.at('warn')).toEqual([]);
  });
});

describe('the warnings', () => {
  class Sloppy {
    required = true;
    before() {}
  }
  @Advise(Guard, {}, { methods: ['wipe'] })
  class Base {
    @Advise(Guard) remove() {}
    @SkipAdvice() wipe() {}
  }
  class Sub extends Base {
    @Advise(Sloppy) override remove() {}
  }
  @Module({ providers: [Sub, Sloppy, Guard] })
  class Feature {}

  it('come when a lazy module loads, and only once', async () => {
    @Module({})
    class Later {}
    const app = await boot([]);
    for (const module of [Feature, Feature, Later]) await app.get(LazyModuleLoader).load(() => module);
    expect(app.logs.at('warn').sort()).toEqual([
      ...one(/^Sloppy/),
      ...one(/^Sub#remove/),
      ...one(/^Sub#wipe/),
    ]);
  });

  it('come in a testing module that is only compiled', async () => {
    const { logs } = await compile([], { imports: [Feature] });
    expect(logs.at('warn')).toEqual(expect.arrayContaining([...one(/^Sub#remove/), ...one(/^Sub#wipe/)]));
  });

  it("go to the process under the testing module's logger, which drops warnings", async () => {
    const emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    closeLater({ close: () => emitWarning.mockRestore() });
    await closeLater(
      await Test.createTestingModule({ imports: [AdvisorModule.forRoot(), Feature] }).compile(),
    ).init();
    expect(emitWarning.mock.calls).toEqual(
      Array(3).fill([expect.any(String), { code: 'ADVISOR_FAILS_OPEN' }]),
    );
  });
});
