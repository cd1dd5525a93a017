import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { ForbiddenException, forwardRef, Inject, Injectable, Scope } from '@nestjs/common';
import * as advisorModule from 'nestjs-advisor';
import {
  AdviceUsageError,
  Advise,
  Advisor,
  After,
  Before,
  CallbackError,
  NonExistingMethodError,
} from 'nestjs-advisor';
import { EventEmitter } from 'node:events';
import { lastValueFrom, of } from 'rxjs';
import {
  adviceWith,
  boot,
  compile,
  events,
  fail,
  Mark,
  rejectionOf,
  sleep,
  thrownBy,
} from '../support/app.js';

async function start(providers: any[] = [], setup = {}) {
  const app = await boot(providers, setup);
  return { app, advisor: app.get(Advisor) as any };
}

describe.each(['before', 'after', 'afterThrowing', 'afterFinally', 'around'])('%s callbacks', (kind) => {
  /** Methods end in the way that this kind of callback hears of. */
  const finish = () => (kind === 'afterThrowing' ? fail(new Error('own')) : 'result');
  const run = (work) =>
    kind === 'afterThrowing' ? expect(work).toThrow('own') : expect(work()).toBe('result');
  const callback = (body) => (call, outcome) => (
    body(call, outcome),
    kind === 'around' ? call.proceed() : 'ignored'
  );
  const saying = (word) => callback(() => events.push(word));
  const dog = () =>
    class Dog {
      static adopt() {
        return finish();
      }
      bark(..._args) {
        return finish();
      }
      eat() {
        return finish();
      }
    };

  it('get the call, go on many methods, and run in the order added', async () => {
    const Dog = dog();
    const present = new Dog();
    const { advisor } = await start();
    const seen = jest.fn();
    advisor[kind](
      Dog,
      ['bark', 'eat', 'bark'],
      callback((call, outcome) => seen(call.target, call.methodName, call.args, outcome)),
    );
    for (const word of 'abc') advisor[kind](Dog, 'bark', saying(word));
    run(() => present.bark(1, 2));
    run(() => new Dog().eat());
    const outcome = { after: 'result', afterThrowing: new Error('own') }[kind];
    expect(seen.mock.calls).toEqual([
      [present, 'bark', [1, 2], outcome],
      [new Dog(), 'eat', [], outcome],
    ]);
    expect(events).toEqual(['a', 'b', 'c']);
  });

  it('run from a decorator on a provider, after compile alone', async () => {
    const Dog = dog();
    const Decorator = advisorModule[kind[0].toUpperCase() + kind.slice(1)];
    class Watcher {
      constructor(@Inject('word') private readonly word) {}
      @Decorator(Dog, 'bark') @Decorator(forwardRef(() => Dog), 'adopt', { static: true }) heard(call) {
        return saying(this.word)(call, undefined);
      }
    }
    const eager = { provide: 'eager', inject: [Dog], useFactory: (one) => run(() => one.bark()) };
    await compile([eager, Dog, Watcher, { provide: 'word', useFactory: () => sleep(5).then(() => 'heard') }]);
    run(() => new Dog().bark());
    run(() => Dog.adopt());
    expect(events).toEqual(['heard', 'heard', 'heard']);
  });

  it.each([
    ['parent', 'child'],
    ['child', 'parent'],
  ])('each run once down a hierarchy, with the %s first', async (...order) => {
    const Dog = dog();
    class Puppy extends Dog {}
    class Loud extends Puppy {
      override bark() {
        return super.bark();
      }
    }
    class Mute extends Dog {
      override bark() {
        return finish();
      }
    }
    const { advisor } = await start();
    for (const word of order) advisor[kind](word === 'parent' ? Dog : Puppy, 'bark', saying(word));
    const heard = (Type) => (run(() => new Type().bark()), events.splice(0).sort());
    expect([Dog, Puppy, Loud, Mute].map(heard)).toEqual([
      ['parent'],
      ['child', 'parent'],
      ['child', 'parent'],
      [],
    ]);
    advisor.removeAllCallbacks(order[0] === 'parent' ? Dog : Puppy);
    expect(heard(Puppy)).toEqual([order[1]]);
  });

  it("go on statics, setters, symbols, one object, and that object's arrow functions", async () => {
    const Dog = dog();
    const wag = Symbol('wag');
    class Pet extends Dog {
      stored;
      sit = () => finish();
      get name() {
        return this.stored;
      }
      set name(name) {
        this.stored = name;
        finish();
      }
      [wag]() {
        return finish();
      }
    }
    const [pet, other, frozen] = [new Pet(), new Pet(), Object.freeze(new Pet())];
    const { advisor } = await start();
    const note = callback((call) => events.push(`${call.methodName}:${call.target === pet}`));
    advisor[kind](Pet, 'adopt', note, { static: true });
    advisor[kind](Pet, ['name', wag], note);
    advisor[kind](pet, ['bark', 'sit'], note);
    advisor[kind](frozen, 'eat', note);
    const { sit } = pet;
    const works = [
      () => Pet.adopt(),
      () => Dog.adopt(),
      () => ((other.name = 'Rex'), 'result'),
      () => other[wag](),
    ];
    for (const work of [
      ...works,
      () => pet.bark(),
      () => other.bark(),
      sit,
      other.sit,
      () => frozen.eat(),
      () => other.eat(),
    ])
      run(work);
    expect(other.name).toBe('Rex');
    expect(events).toEqual([
      'adopt:false',
      'name:false',
      'Symbol(wag):false',
      'bark:true',
      'sit:true',
      'eat:false',
    ]);
    expect(Object.keys(pet)).toEqual(Object.keys(other));
  });

  it('follow every kind of result', async () => {
    class Source {
      async promise() {
        return finish();
      }
      observable() {
        return of(0).pipe((source) =>
          kind === 'afterThrowing' ? source.lift({ call: (s) => s.error(1) }) : source,
        );
      }
      *generator() {
        yield finish();
      }
    }
    const { advisor } = await start();
    advisor[kind](Source, ['promise', 'observable', 'generator'], saying('ran'));
    const source = new Source();
    const [promise, observable, generator] = [source.promise(), source.observable(), source.generator()];
    expect(events).toHaveLength(kind.startsWith('after') ? 0 : 3);
    await Promise.allSettled([promise, lastValueFrom(observable), (async () => [...generator])()]);
    expect(events).toHaveLength(3);
  });

  it('follow the error rules', async () => {
    const Dog = dog();
    const { app, advisor } = await start();
    const [cause, forbidden] = [new Error('cause'), new ForbiddenException()];
    const outcomeWith = (error, options?) => {
      const handle = advisor[kind](
        Dog,
        'bark',
        function broken() {
          throw error;
        },
        options,
      );
      try {
        return new Dog().bark();
      } catch (thrown) {
        return thrown;
      } finally {
        handle.remove();
      }
    };
    const wrapped = expect.objectContaining({
      cause,
      phase: kind,
      adviceName: 'broken',
      definedAt: expect.stringMatching(/callbacks\.spec\.ts:\d+$/),
    });
    const fixed = { around: cause, afterThrowing: new Error('own') }[kind];
    expect(outcomeWith(cause)).toEqual(fixed ?? wrapped);
    expect(outcomeWith(cause, { callbackErrors: 'log' })).toEqual(fixed ?? 'result');
    expect(outcomeWith(forbidden)).toBe(forbidden);
    expect(app.errors).toEqual(kind === 'around' ? [] : [wrapped, wrapped]);
  });

  it('do not disturb the call in which they are added or removed', async () => {
    const Dog = dog();
    const { advisor } = await start();
    const first = advisor[kind](
      Dog,
      'bark',
      callback(() => (first.remove(), second.remove(), advisor[kind](Dog, 'bark', saying('new')))),
    );
    const second = advisor[kind](Dog, 'bark', saying('old'));
    run(() => new Dog().bark());
    run(() => new Dog().bark());
    expect(events).toEqual(['old', 'new']);
  });

  it('attach nothing if one name is missing', async () => {
    const Dog = dog();
    const { bark } = Dog.prototype;
    const { advisor } = await start();
    const error = thrownBy(() => advisor[kind](Dog, ['bark', 'eet'], saying('no')));
    expect(error).toBeInstanceOf(NonExistingMethodError);
    expect(error.message).toMatch(/Dog#eet.*Did you mean "eat"/);
    expect(Dog.prototype.bark).toBe(bark);
  });

  it('add nothing to the class, and leave it as it was when the app closes', async () => {
    const Dog = dog();
    class Puppy extends Dog {}
    const puppy = new Puppy();
    const state = () =>
      [Dog, Dog.prototype, Puppy.prototype, puppy].map((one) => Object.getOwnPropertyDescriptors(one));
    const original = state();
    const { app, advisor } = await start();
    advisor[kind](Dog, 'bark', saying('no'));
    expect(state().map(Reflect.ownKeys)).toEqual(original.map(Reflect.ownKeys));
    advisor[kind](Dog, 'adopt', saying('no'), { static: true });
    advisor[kind](Puppy, 'eat', saying('no'));
    advisor[kind](puppy, ['bark', 'eat'], saying('no'));
    await app.close();
    expect(state()).toEqual(original);
    expect(() => advisor[kind](Dog, 'bark', saying('no'))).toThrow(/has closed/);
  });

  it("stay out of another app's providers", async () => {
    const Dog = dog();
    const [one, two] = [await start([Dog]), await start([Dog])];
    one.advisor[kind](Dog, 'bark', saying('one'));
    run(() => two.app.get(Dog).bark());
    two.advisor[kind](Dog, 'bark', saying('two'));
    for (const target of [one.app.get(Dog), two.app.get(Dog), new Dog()]) run(() => target.bark());
    await two.app.close();
    run(() => new Dog().bark());
    expect(events).toEqual(['one', 'two', 'two', 'one']);
  });
});

describe('Advisor', () => {
  class Counter {
    tick = () => 0;
    static reset() {}
    @Advise(Mark, { as: 'decorator' }) add(n = 1) {
      return n;
    }
  }

  it('runs the kinds on one method as the hooks of one advice, inside its decorators', async () => {
    const { app, advisor } = await start([Counter, Mark]);
    for (const kind of ['afterFinally', 'around', 'after', 'before']) {
      advisor[kind](
        Counter,
        'add',
        (call, result) => (events.push(`${kind}:${result}`), kind === 'around' && call.proceed([5]) * 2),
      );
    }
    advisor.advise(Counter, ['add', 'add'], Mark, { as: 'advice' });
    expect(app.get(Counter).add()).toBe(10);
    expect(events.splice(0)).toEqual([
      'decorator',
      'advice',
      'before:undefined',
      'around:undefined',
      'after:10',
      'afterFinally:undefined',
    ]);
    advisor.advise(Counter, 'reset', Mark);
    Counter.reset();
    advisor.removeAllCallbacks(Counter);
    Counter.reset();
    app.get(Counter).add();
    expect(events).toEqual(['Counter#reset', 'decorator']);
  });

  it("does not clash with a class's own before and after methods", async () => {
    class Range {
      before() {
        return 'earlier';
      }
      after() {
        return 'later';
      }
    }
    const { app, advisor } = await start([Range]);
    advisor.after(Range, 'before', (_call, result) => events.push(result));
    expect([app.get(Range).before(), app.get(Range).after(), events]).toEqual([
      'earlier',
      'later',
      ['earlier'],
    ]);
  });

  it.each(['before', 'after'])('takes ten thousand %s callbacks on one method', async (kind) => {
    class Busy {
      sync() {}
      async async() {}
    }
    const { advisor } = await start();
    let runs = 0;
    for (let i = 0; i < 10_000; i++)
      advisor[kind](
        Busy,
        ['sync', 'async'],
        (call) => (runs++, call.methodName === 'async' && Promise.resolve()),
      );
    new Busy().sync();
    await new Busy().async();
    expect(runs).toBe(20_000);
  });

  it("reaches a class from another package, and leaves that class's parent alone", async () => {
    class Bus extends EventEmitter {}
    const { emit } = EventEmitter.prototype;
    (await start()).advisor.before(Bus, 'emit', (call) => events.push(call.args[0]));
    new Bus().emit('sale');
    expect([events, EventEmitter.prototype.emit]).toEqual([['sale'], emit]);
  });

  it.each([
    [
      'an arrow function on a class',
      (advisor) => advisor.before(Counter, 'tick', fail),
      /Counter#tick.*made anew for each instance/,
    ],
    ['no method', (advisor) => advisor.before(Counter, [], fail), /on Counter names no method/],
    ['no callback', (advisor) => advisor.before(Counter, 'add'), /on Counter needs a function/],
    ['no target', (advisor) => advisor.before(undefined, 'add', fail), /needs a class or an object/],
    [
      'an async before on a sync method',
      (advisor) => advisor.before(Counter, 'add', async () => {}),
      /Counter#add has an asynchronous/,
    ],
    [
      'a throttled before',
      (advisor) => advisor.before(Counter, 'add', fail, { throttleMs: 1 }),
      /no option "throttleMs"/,
    ],
    [
      'a negative throttle',
      (advisor) => advisor.after(Counter, 'add', fail, { throttleMs: -1 }),
      /"throttleMs" must be/,
    ],
    ['a class of the language', (advisor) => advisor.before(Map, 'get', fail), /Map#get cannot be advised/],
  ])('refuses %s', async (_, attach, message) => {
    const { advisor } = await start();
    expect(thrownBy(() => attach(advisor))).toBeInstanceOf(AdviceUsageError);
    expect(() => attach(advisor)).toThrow(message);
    expect(advisor.describe()).toEqual([]);
  });

  it('refuses advice that the app lacks, or whose options are bad', async () => {
    const Picky = adviceWith({ prepare: () => fail() });
    const { advisor } = await start([Picky]);
    expect(() => advisor.advise(Counter, 'add', Mark)).toThrow(/no module provides Mark/);
    expect(() => advisor.advise(Counter, 'add', Picky)).toThrow(/Counter#add cannot be set up/);
  });

  it("reaches providers from another provider's constructor, and leaves other apps' alone", async () => {
    class Shop {
      buy() {}
    }
    class Watcher {
      constructor(@Inject(Advisor) advisor) {
        advisor.before(Shop, 'buy', () => events.push('watched'));
      }
    }
    const earlier = await boot([Shop]);
    const eager = { provide: 'eager', inject: [Shop, Watcher], useFactory: (shop) => shop.buy() };
    await boot([eager, Shop, Watcher]);
    const later = await boot([Shop]);
    for (const app of [earlier, later]) app.get(Shop).buy();
    expect(events).toEqual(['watched']);
  });

  it('refuses advice that is no singleton', async () => {
    for (const scope of [Scope.TRANSIENT, Scope.REQUEST]) {
      const { advisor } = await start([{ provide: Mark, useClass: Mark, scope }]);
      expect(() => advisor.advise(Counter, 'reset', Mark)).toThrow(/Mark on Counter#reset.*a singleton/);
    }
  });

  it('fails the bootstrap for a decorator that cannot attach', async () => {
    class Misspelt {
      @Before(Counter, 'ad' as any) heard() {}
    }
    @Injectable({ scope: Scope.REQUEST })
    class Scoped {
      @After(Counter, 'add') heard() {}
    }
    expect(await rejectionOf(boot([Misspelt]))).toBeInstanceOf(NonExistingMethodError);
    const app = await boot([{ provide: 'made', useFactory: () => new Scoped(), scope: Scope.REQUEST }]);
    await expect(app.resolve('made')).rejects.toThrow(/must be a singleton/);
    await expect(boot([Scoped])).rejects.toThrow(/Scoped#heard.*must be a singleton/);
  });
});

describe('throttleMs', () => {
  afterEach(() => void jest.useRealTimers());

  async function throttled(
    callback = (call, _result) => void events.push(`${call.target.name}${call.args[0]}`),
  ) {
    class Sprite {
      constructor(readonly name) {}
      move(_step) {}
    }
    const { app, advisor } = await start();
    jest.useFakeTimers({ doNotFake: ['nextTick'] });
    const handle = advisor.after(Sprite, 'move', callback, { throttleMs: 33 });
    return { app, handle, a: new Sprite('a'), b: new Sprite('b') };
  }

  it('runs once per interval and receiver, and never drops the last call', async () => {
    const { a, b } = await throttled();
    for (const step of [1, 2, 3]) a.move(step);
    b.move(1);
    jest.advanceTimersByTime(32);
    expect(events).toEqual(['a1', 'b1']);
    jest.advanceTimersByTime(1);
    a.move(4);
    expect(events).toEqual(['a1', 'b1', 'a3']);
    jest.advanceTimersByTime(100);
    expect([events.at(-1), jest.getTimerCount()]).toEqual(['a4', 0]);
  });

  it.each(['close', 'remove'])(
    'lets a callback remove itself on %s, with several runs pending',
    async (how) => {
      const { app, handle, a, b } = await throttled((call) => {
        events.push(`${call.target.name}${call.args[0]}`);
        if (call.args[0] === 2) handle.remove();
      });
      for (const step of [1, 2]) for (const sprite of [a, b]) sprite.move(step);
      await (how === 'close' ? app.close() : handle.remove());
      expect([events, jest.getTimerCount()]).toEqual([['a1', 'b1', 'a2', 'b2'], 0]);
    },
  );

  it.each(['close', 'remove'])('makes the pending run on %s, and leaves no timer', async (how) => {
    const { app, handle, a } = await throttled();
    for (const step of [1, 2]) a.move(step);
    await (how === 'close' ? app.close() : handle.remove());
    expect([events, jest.getTimerCount()]).toEqual([['a1', 'a2'], 0]);
  });

  it('reports a late run that fails', async () => {
    const { app, a } = await throttled((call) => void (call.args[0] === 2 && fail()));
    for (const step of [1, 2]) a.move(step);
    await app.close();
    expect(app.errors).toEqual([expect.any(CallbackError)]);
  });
});

describe('mixins', () => {
  const mix = (target, ...mixins) => {
    for (const { prototype } of mixins) {
      const { constructor: _, ...methods } = Object.getOwnPropertyDescriptors(prototype);
      Object.defineProperties(target.prototype, methods);
    }
    return target;
  };

  it('carry their advice to every class that uses them, and only the winning method fires', async () => {
    const Walking = (Base) => {
      class Walker extends Base {
        @Advise(Mark) walk() {}
      }
      return Walker;
    };
    class Loser {
      @Advise(Mark, { as: 'loser' }) swim() {}
    }
    @Advise(Mark, { as: 'class-wide' })
    class Swimmer {
      @Advise(Mark) swim() {}
    }
    const types = [class Duck extends Walking(class {}) {}, class Otter extends Walking(class {}) {}].map(
      (type) => mix(type, Loser, Swimmer),
    );
    const { app } = await start([...types, Mark]);
    for (const type of types) for (const method of ['walk', 'swim']) app.get(type)[method]();
    expect(events).toEqual([
      'Duck#walk',
      'class-wide',
      'Duck#swim',
      'Otter#walk',
      'class-wide',
      'Otter#swim',
    ]);
    await expect(boot([types[0]])).rejects.toThrow(/Mark on Duck#swim/);
  });

  it('carry callbacks to the classes that the app knows, and a class does not pass its own to the others', async () => {
    class Loser {
      swim() {}
    }
    class Swimmer {
      swim() {
        return 'splash';
      }
    }
    const flyer = { fly() {} };
    const [Duck, Otter, Later] = [
      class Duck {},
      class Otter {},
      class Later {
        own() {}
      },
    ].map((type) => mix(type, Loser, Swimmer));
    Object.assign(Duck.prototype, flyer);
    const { swim } = Swimmer.prototype;
    const { app, advisor } = await start([Duck], { options: { classes: [Otter] } });
    advisor.before(Loser, 'swim', () => events.push('loser'));
    advisor.before(Duck, 'swim', () => events.push('duck only'));
    advisor.before(Swimmer, 'swim', (call) => events.push(call.className));
    advisor.before(flyer, 'fly', () => events.push('fly'));
    advisor.before(Later, 'own', fail);
    for (const animal of [app.get(Duck), new Otter(), new Later()]) animal.swim();
    app.get(Duck).fly();
    expect(events).toEqual(['duck only', 'Duck', 'Otter', 'Later', 'fly']);
    await app.close();
    for (const type of [Swimmer, Duck, Otter, Later]) expect(type.prototype.swim).toBe(swim);
  });
});

describe("a provider's method that is a callback", () => {
  class Orders {
    async place() {
      events.push('placed');
    }
    cancel() {}
  }
  class Mails {
    @After(Orders, 'place')
    send() {
      events.push('mail');
    }
  }

  it('is seen by a spy, and has the advice that is put on it later', async () => {
    const { app, advisor } = await start([Orders, Mails]);
    advisor.before(Mails, 'send', () => events.push('checked'));
    await app.get(Orders).place();
    const spy = jest.spyOn(app.get(Mails), 'send');
    await app.get(Orders).place();
    expect(events).toEqual(['placed', 'checked', 'mail', 'placed', 'checked', 'mail']);
    expect(spy).toHaveBeenCalledTimes(1);
  });

  it('runs once if an override repeats its decorator, and also where only the override has one', async () => {
    class LongMails extends Mails {
      @After(Orders, 'place')
      @After(Orders, 'cancel')
      override send() {
        events.push('long mail');
      }
    }
    const { app } = await start([Orders, LongMails]);
    await app.get(Orders).place();
    app.get(Orders).cancel();
    expect(events).toEqual(['placed', 'long mail', 'long mail']);
  });
});
