import { describe, expect, it, jest } from '@jest/globals';
import { Inject, Module, Optional, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Advisor, After, Before, NonExistingMethodError } from 'nestjs-advisor';
import { boot, compile, events, Mark, rejectionOf } from '../support/app.js';

class Concrete {
  send() {}
}
abstract class Abstract {
  abstract send(): unknown;
}
class Ses {
  send() {
    return 'sent';
  }
}
class Arrow {
  send = () => 'sent';
}

function listenerOn(token, method = 'send') {
  class Listener {
    @After(token, method) hear() {
      events.push('heard');
    }
  }
  return Listener;
}

function moduleWith(...providers) {
  @Module({ providers })
  class Feature {}
  return Feature;
}

/** What one call sets off. */
function eventsOf(mailer) {
  mailer.send();
  return events.splice(0);
}

const hear = () => events.push('heard');
const listed = (advisor, target?) =>
  advisor.describe(target).map((one) => `${one.className}#${one.methodName}: ${one.advice.length}`);

describe.each<[string, any]>([
  ['a class that is only implemented', Concrete],
  ['an abstract class', Abstract],
  ['a string', 'MAILER'],
  ['a symbol', Symbol('mailer')],
])('a callback on %s', (_, token) => {
  describe.each<[string, () => object]>([
    ['useClass', () => ({ useClass: Ses })],
    ['a class with an arrow function', () => ({ useClass: Arrow })],
    ['useValue', () => ({ useValue: new Ses() })],
    ['an object literal', () => ({ useValue: { send() {} } })],
    ['useFactory', () => ({ useFactory: async () => new Ses() })],
    ['useExisting', () => ({ useExisting: 'real' })],
    ['a factory that passes a provider on', () => ({ useFactory: (real) => real, inject: ['real'] })],
    ['a request-scoped class', () => ({ useClass: Ses, scope: Scope.REQUEST })],
    ['a request-scoped factory', () => ({ useFactory: () => ({ send() {} }), scope: Scope.REQUEST })],
    ['a transient class', () => ({ useClass: Ses, scope: Scope.TRANSIENT })],
    ['a transient factory', () => ({ useFactory: () => new Ses(), scope: Scope.TRANSIENT })],
  ])('with %s', (_, how) => {
    class User {
      constructor(@Inject(token) readonly mailer) {}
    }
    const providers = () => [Ses, { provide: 'real', useClass: Ses }, { provide: token, ...how() }, User];

    it('runs once from a decorator, and not for the same class under another token', async () => {
      const app = await boot([...providers(), listenerOn(token)]);
      expect(eventsOf((await app.resolve(User)).mailer)).toEqual(['heard']);
      expect(eventsOf(await app.resolve(token))).toEqual(['heard']);
      expect([eventsOf(app.get(Ses)), eventsOf(new Ses()), app.logs.at('warn')]).toEqual([[], [], []]);
    });

    it('is added and removed on a running app', async () => {
      const { send } = Ses.prototype;
      const app = await boot(providers());
      const advisor = app.get(Advisor) as any;
      for (const remove of [(handle) => handle.remove(), () => advisor.removeAllCallbacks(token)]) {
        const handle = advisor.after(token, 'send', hear);
        const { mailer } = await app.resolve(User);
        expect(eventsOf(mailer)).toEqual(['heard']);
        remove(handle);
        expect([eventsOf(mailer), eventsOf(await app.resolve(token))]).toEqual([[], []]);
        expect([advisor.describe(), Ses.prototype.send]).toEqual([[], send]);
      }
    });
  });

  it('reaches each module that provides it, lazy ones too', async () => {
    const [first, second, lazy] = [
      { useClass: Ses },
      { useValue: new Ses() },
      { useClass: class extends Ses {} },
    ].map((how) => moduleWith({ provide: token, ...how }));
    const app = await boot([listenerOn(token)], { imports: [first, second] });
    const loaded = await app.get(LazyModuleLoader).load(() => lazy);
    for (const module of [app.select(first), app.select(second), loaded]) {
      expect(eventsOf(module.get(token, { strict: true }))).toEqual(['heard']);
    }
  });

  it('may come in a lazy module with its provider', async () => {
    const lazy = moduleWith({ provide: token, useFactory: () => new Ses() }, listenerOn(token));
    const loaded = await (await boot([])).get(LazyModuleLoader).load(() => lazy);
    expect(eventsOf(loaded.get(token))).toEqual(['heard']);
  });

  it('runs on the mock of overrideProvider, which stays a mock, and warns of a partial one', async () => {
    const start = (mock) =>
      boot([{ provide: token, useClass: Ses }, listenerOn(token)], {
        customise: (builder) => builder.overrideProvider(token).useValue(mock),
      });
    const mock = { send: jest.fn() };
    expect(eventsOf((await start(mock)).get(token))).toEqual(['heard']);
    expect(mock.send).toHaveBeenCalledTimes(1);
    expect((await start({})).logs.at('warn')).toEqual([
      expect.stringMatching(/Listener#hear will not run on .*#send: .* has no such method/),
    ]);
  });

  it('runs on the mock of useMocker, also before init', async () => {
    class User {
      constructor(@Inject(token) readonly mailer) {}
    }
    const customise = (builder) => builder.useMocker(() => ({ send: jest.fn() }));
    const app = await compile([User, listenerOn(token)], { customise });
    const { mailer } = app.get(User);
    expect(eventsOf(mailer)).toEqual(['heard']);
    await app.init();
    app.get(Advisor).before(token, 'send', () => events.push('added'));
    expect([eventsOf(mailer), app.logs.at('warn')]).toEqual([['added', 'heard'], []]);
  });

  it('is described on what is provided', async () => {
    const app = await boot([Ses, { provide: token, useClass: Ses }, listenerOn(token)]);
    const advisor = app.get(Advisor);
    for (const target of [token, undefined]) expect(listed(advisor, target)).toContain('Ses#send: 1');
    expect([listed(advisor, app.get(token)), listed(advisor, app.get(Ses))]).toEqual([['Ses#send: 1'], []]);
  });

  it('refuses a method that the provided class lacks', async () => {
    const error = await rejectionOf(boot([{ provide: token, useClass: Ses }, listenerOn(token, 'sned')]));
    expect(error).toBeInstanceOf(NonExistingMethodError);
    expect(error.message).toMatch(/Listener#hear cannot go on Ses#sned.*send/);
  });
});

describe('a callback on a token', () => {
  class Inherits extends Concrete {}
  class Replaces extends Concrete {
    override send() {}
  }
  class CallsSuper extends Concrete {
    override send() {
      super.send();
    }
  }
  class Binds extends Concrete {
    override send = Concrete.prototype.send.bind(this);
  }

  it.each([Concrete, Inherits, Replaces, CallsSuper, Binds])(
    'that is a class runs once for %p',
    async (type) => {
      for (const how of [{ useClass: type }, { useFactory: () => new type() }]) {
        const app = await boot([listenerOn(Concrete), { provide: Concrete, ...how }]);
        expect([eventsOf(app.get(Concrete)), eventsOf(new Concrete())]).toEqual([['heard'], ['heard']]);
        await app.close();
      }
    },
  );

  it('keeps its place among the callbacks that were added later', async () => {
    const app = await boot([{ provide: 'MAILER', useFactory: () => new Ses(), scope: Scope.REQUEST }]);
    app.get(Advisor).before('MAILER', 'send', () => events.push('first'));
    app.get(Advisor).before(Ses, 'send', () => events.push('second'));
    expect(eventsOf(await app.resolve('MAILER'))).toEqual(['first', 'second']);
  });

  it("may be an advice, and outlasts removeAllCallbacks on the provider's class", async () => {
    const app = await boot([Mark, { provide: 'MAILER', useClass: Ses }]);
    app.get(Advisor).advise('MAILER', 'send', Mark);
    app.get(Advisor).removeAllCallbacks(Ses);
    expect(eventsOf(app.get('MAILER'))).toEqual(['Ses#send']);
  });

  it('fails the bootstrap if nothing provides the token, or the method cannot wait', async () => {
    class Waits {
      @Before('MAILER', 'send') async check() {}
    }
    expect((await rejectionOf(boot([Waits]))).message).toMatch(
      /Waits#check cannot go on MAILER: no module provides/,
    );
    for (const how of [{ useClass: Ses }, { useValue: new Ses() }]) {
      const error = await rejectionOf(boot([Waits, { provide: 'MAILER', ...how }]));
      expect(error.message).toMatch(/Ses#send has an asynchronous/);
    }
  });

  it('may wait before the plain mock of an async method', async () => {
    class Mailer {
      async send() {}
    }
    class Waits {
      @Before(Mailer, 'send') async check() {
        events.push(await Promise.resolve('checked'));
      }
    }
    const app = await boot([Waits, { provide: Mailer, useValue: { send: () => events.push('sent') } }]);
    await app.get(Mailer).send();
    expect(events).toEqual(['checked', 'sent']);
  });

  describe.each<any>([Abstract, 'MAILER'])('that is async, on a mock of %p', (token) => {
    class Real {
      async send() {}
    }
    class Waits {
      @Before(token, 'send') async check() {
        events.push(await Promise.resolve('checked'));
      }
    }
    const start = (how) =>
      boot([Waits, { provide: token, ...how }], {
        customise: (builder) =>
          builder.overrideProvider(token).useValue({ send: jest.fn<any>().mockResolvedValue(1) }),
      });

    it.each([
      [{ useClass: Real }, []],
      [
        { useFactory: () => new Real() },
        [expect.stringMatching(/mock of (Abstract|MAILER)#send .* async function/)],
      ],
    ])('runs in place of %p', async (how, warnings) => {
      const app = await start(how);
      expect([await app.get(token).send(), events, app.logs.at('warn')]).toEqual([1, ['checked'], warnings]);
    });

    it('is refused if the real method cannot wait', async () => {
      await expect(start({ useClass: Ses })).rejects.toThrow(/has an asynchronous before/);
    });
  });

  it('names both causes if an abstract class is not provided, even where it is optional', async () => {
    class User {
      constructor(@Optional() @Inject(Abstract) readonly mailer) {}
    }
    for (const others of [[], [User]]) {
      await expect(boot([listenerOn(Abstract), ...others])).rejects.toThrow(
        /no such method.*no module provides Abstract/,
      );
    }
  });

  it.each([
    [{ useFactory: () => new Ses() }, 1],
    [{ useClass: Arrow }, 1],
    [{ useClass: Ses }, 0],
  ])('runs on an earlier object of a request, or warns: %p', async (how, warnings) => {
    const app = await boot([{ provide: 'MAILER', ...how, scope: Scope.REQUEST }]);
    const earlier = await app.resolve('MAILER');
    app.get(Advisor).after('MAILER', 'send', hear);
    expect(eventsOf(earlier)).toHaveLength(1 - warnings);
    expect(app.logs.matching(/hear will not run on the objects that MAILER has already/)).toHaveLength(
      warnings,
    );
  });

  it('warns of a Proxy that makes the method on demand', async () => {
    const useValue = new Proxy({}, { get: (target, key) => (key === 'send' ? jest.fn() : target[key]) });
    const app = await boot([listenerOn('MAILER'), { provide: 'MAILER', useValue }]);
    expect(app.logs.at('warn')).toEqual([
      expect.stringMatching(/MAILER#send: .* Proxy .* Define the method/),
    ]);
  });

  it('runs once on an object that its factory has called already', async () => {
    const useFactory = () => {
      const mailer = new CallsSuper();
      eventsOf(mailer);
      return mailer;
    };
    const app = await boot([listenerOn(Concrete), { provide: Concrete, useFactory, scope: Scope.REQUEST }]);
    expect(eventsOf(await app.resolve(Concrete))).toEqual(['heard']);
  });

  it('is refused on a frozen value, and leaves a value as it was when the app closes', async () => {
    const start = (useValue) => boot([listenerOn('MAILER'), { provide: 'MAILER', useValue }]);
    expect((await rejectionOf(start(Object.freeze({ send() {} })))).message).toMatch(
      /#send .* frozen object/,
    );
    const mailer = new Ses();
    await (await start(mailer)).close();
    expect([eventsOf(mailer), Object.hasOwn(mailer, 'send')]).toEqual([[], false]);
  });
});
