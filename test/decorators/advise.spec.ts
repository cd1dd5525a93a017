import { describe, expect, it, jest } from '@jest/globals';
import { forwardRef, Injectable, SetMetadata } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import {
  Advise,
  AdviceUsageError,
  createAdvisor,
  Loggable,
  NonExistingMethodError,
  SkipAdvice,
} from 'nestjs-advisor';
import { adviceWith, boot, bootWith, events, Mark, rejectionOf, thrownBy, Trace } from '../support/app.js';

describe('hooks', () => {
  it('run in order, around the method, with one state per advice and call', async () => {
    const Full = adviceWith({
      prepare: (site) => (events.push('prepare'), `${site.className}#${site.methodName}:${site.returns}`),
      before: (call) => void (events.push(`before ${call.state}`), (call.state = call.args[0])),
      around: (call) => (events.push(`around ${call.prepared}`), call.proceed([call.args[0] + 1]) * 10),
      after: (call, result) => (events.push(`after ${result} ${call.state}`), 'ignored'),
      afterFinally: (call) => events.push(`finally ${call.args}`),
    });
    class Sums {
      @Advise(Full) double(n) {
        events.push(`method ${n}`);
        return n * 2;
      }
    }
    const { it: sums } = await bootWith(Sums, [Full]);
    expect(events.splice(0)).toEqual(['prepare']);
    sums.double(5);
    events.length = 0;
    expect(sums.double(1)).toBe(40);
    expect(events).toEqual([
      'before undefined',
      'around Sums#double:unknown',
      'method 2',
      'after 40 1',
      'finally 1',
    ]);
  });

  it('may proceed zero or many times, with any number of arguments', async () => {
    const Times = adviceWith({
      around: (call) => Array.from({ length: call.options.n }, () => call.proceed()),
    });
    class Echo {
      @Advise(Times, { n: 0 }) never() {
        events.push('ran');
      }
      @Advise(Times, { n: 2 }) @Advise(Mark) twice(...args) {
        return args;
      }
    }
    const { it: echo } = await bootWith(Echo, [Times, Mark]);
    expect(echo.never()).toEqual([]);
    for (const args of [[], [1], [1, undefined], [1, 2, 3], [1, 2, 3, 4, 5]]) {
      expect(echo.twice(...args)).toStrictEqual([args, args]);
    }
    expect(events).toEqual(Array(10).fill('Echo#twice'));
  });

  it.each([
    ['taken off the call', ({ proceed }) => proceed()],
    ['given spread arguments', (call) => call.proceed(1, 2)],
  ])('explain a proceed that is %s', async (_, around) => {
    const Wrong = adviceWith({ around });
    class Service {
      @Advise(Wrong) run() {}
    }
    const { it: service } = await bootWith(Service, [Wrong]);
    expect(() => service.run()).toThrow(/misused proceed.*call\.proceed\(\[a, b\]\)/);
  });

  it("read the method's metadata, then the class's", async () => {
    const Tier = Reflector.createDecorator<string>();
    const Read = adviceWith({
      around: (call) => ['a', 'b', 'c', 'none', Tier].map((key) => call.metadata(key)),
    });
    @SetMetadata('a', 'class')
    @SetMetadata('c', 'class')
    class Service {
      @SetMetadata('a', 'above') @Advise(Read) @SetMetadata('b', 0) @Tier('gold') run() {}
    }
    expect((await bootWith(Service, [Read])).it.run()).toEqual(['above', 0, 'class', undefined, 'gold']);
  });

  it('get the providers that static inject names', async () => {
    const inject = (options) => [options.token, { token: 'absent', optional: true }];
    const Uses = adviceWith({ around: (call) => call.injected }, { inject });
    class Service {
      @Advise(Uses, { token: 'word' }) run() {}
    }
    const { it: service } = await bootWith(Service, [Uses, { provide: 'word', useValue: 'hello' }]);
    expect(service.run()).toEqual(['hello', undefined]);
    await expect(boot([Service, Uses])).rejects.toThrow(/Service#run.*no module provides word/);
  });
});

describe('@Advise', () => {
  it('goes on private, static and symbol-named methods and on accessors', async () => {
    const hidden = Symbol('hidden');
    class Service {
      stored = 1;
      @Advise(Mark) static make() {
        return this;
      }
      @Advise(Mark) private inner() {}
      @Advise(Mark) [hidden]() {
        this.inner();
      }
      @Advise(Mark) get value() {
        return this.stored;
      }
      set value(next) {
        this.stored = next;
      }
    }
    const { it: service } = await bootWith(Service, [Mark]);
    const { make } = Service;
    expect([Service.make(), make()]).toEqual([Service, undefined]);
    service[hidden]();
    service.value += 1;
    expect(service.stored).toBe(2);
    expect(events.map((event) => event.replace('Service#', ''))).toEqual([
      ...['make', 'make', 'Symbol(hidden)', 'inner', 'value', 'value'],
    ]);
  });

  it('orders from the class inwards and top to bottom, unless order says otherwise', async () => {
    @Advise(Mark, { as: 'class 1' })
    @Advise(Mark, { as: 'class 2' })
    @Advise(Mark, { as: 'last' }, { order: 5 })
    class Service {
      @Advise(Mark, { as: 'top' })
      @Advise(forwardRef(() => Mark), { as: 'bottom' })
      @Advise(Mark, { as: 'first' }, { order: -1 })
      run() {}
    }
    (await bootWith(Service, [Mark])).it.run();
    expect(events).toEqual(['first', 'class 1', 'class 2', 'top', 'bottom', 'last']);
  });

  it('changes nothing else about the method or the instance', async () => {
    const tagged: MethodDecorator = (_target, _key, descriptor) =>
      void Object.assign(descriptor.value!, { tag: 1 });
    class Service {
      field = 1;
      @SetMetadata('above', 1) @Advise(Trace) @SetMetadata('below', 2) @tagged async run(_a, _b) {}
      plain() {}
    }
    const plain = Service.prototype.plain;
    const { it: service } = await bootWith(Service, [Trace]);
    await service.run(1, 2);
    const { run } = service;
    expect([run.name, run.length, run['tag'], run.constructor.name]).toEqual(['run', 2, 1, 'AsyncFunction']);
    expect([Reflect.getMetadata('above', run), Reflect.getMetadata('below', run)]).toEqual([1, 2]);
    expect(Reflect.ownKeys(Service.prototype)).toEqual(['constructor', 'run', 'plain']);
    expect(service).toStrictEqual(new Service());
    expect(Reflect.ownKeys({ ...service })).toEqual(['field']);
    expect(service.plain).toBe(plain);
  });

  it('on a method goes with that method', async () => {
    class Parent {
      @Advise(Mark) run() {}
    }
    class Inherits extends Parent {}
    class CallsSuper extends Parent {
      override run() {
        super.run();
      }
    }
    class Replaces extends Parent {
      override run() {}
    }
    const app = await boot([Inherits, CallsSuper, Replaces, Mark]);
    for (const type of [Inherits, CallsSuper, Replaces]) app.get(type).run();
    expect(events).toEqual(['Inherits#run', 'CallsSuper#run']);
  });

  it.each([
    [
      'a property',
      () => (Advise(Mark) as any)(class Shop {}.prototype, 'buy'),
      /Mark on Shop#buy is on a property/,
    ],
    ['no method', () => Advise(Mark, {}, { methods: [] })(class Shop {}), /Mark on Shop names no method/],
    ['undefined advice', () => Advise(undefined as any)(class Shop {}), /on Shop.*forwardRef/],
    ['a decorator as advice', () => Advise(Loggable as any)(class Shop {}), /needs an advice class/],
    ['a bad order', () => Advise(Mark, {}, { order: NaN })(class Shop {}), /"order" must be a finite number/],
    ['a misspelt placement', () => Advise(Mark, {}, { excpet: [] } as any)(class Shop {}), /mean "except"/],
    [
      'methods on a method',
      () => Advise(Mark, {}, { methods: ['a'] })({}, 'a', { value() {} }),
      /on a class/,
    ],
    [
      'undefined in SkipAdvice',
      () => SkipAdvice(undefined as any)(class Shop {}),
      /on Shop takes advice classes/,
    ],
  ])('refuses %s', (_, declare, message) => {
    expect(thrownBy(declare)).toBeInstanceOf(AdviceUsageError);
    expect(declare).toThrow(message);
  });
});

describe('@Advise on a class', () => {
  it('covers own, inherited and subclass methods once, and leaks to no parent or sibling', async () => {
    class Base {
      inherited() {}
    }
    @Advise(Mark)
    class Middle extends Base {
      async overridden() {}
    }
    class Leaf extends Middle {
      override async overridden() {
        await null;
        await super.overridden();
      }
      added() {}
    }
    class Sibling extends Base {}
    const original = Base.prototype.inherited;
    const app = await boot([Base, Middle, Leaf, Sibling, Mark]);
    for (const type of [Base, Sibling, Middle, Leaf]) app.get(type).inherited();
    await app.get(Middle).overridden();
    await app.get(Leaf).overridden();
    app.get(Leaf).added();
    expect(events).toEqual([
      'Middle#inherited',
      'Leaf#inherited',
      'Middle#overridden',
      'Leaf#overridden',
      'Leaf#added',
    ]);
    expect(Base.prototype.inherited).toBe(original);
  });

  it('sees a later change to an inherited method', async () => {
    class Base {
      run() {
        return 'real';
      }
    }
    @Advise(Mark)
    class Service extends Base {}
    const { it: service } = await bootWith(Service, [Mark]);
    service.run();
    jest.spyOn(Base.prototype, 'run').mockReturnValue('spy');
    expect(service.run()).toBe('spy');
  });

  it('leaves out accessors, statics and lifecycle hooks', async () => {
    @Advise(Mark)
    class Service {
      static make() {}
      get value() {
        return 1;
      }
      onModuleInit() {}
      onApplicationShutdown() {}
    }
    const { app, it: service } = await bootWith(Service, [Mark]);
    Service.make();
    expect(service.value).toBe(1);
    await app.close();
    expect(events).toEqual([]);
  });

  it('honours methods, except and @SkipAdvice', async () => {
    @Advise(Mark, { as: 'only' }, { methods: ['a', 'c'] })
    @Advise(Mark, { as: 'except' }, { except: ['a'] })
    @Advise(Trace, {}, { methods: ['c'] })
    class Service {
      a() {}
      b() {}
      @SkipAdvice(Trace) c() {}
      @SkipAdvice() @Advise(Mark, { as: 'own' }) d() {}
    }
    @SkipAdvice()
    class Quiet extends Service {}
    @Advise(Mark, { as: 'again' })
    class Loud extends Quiet {}
    const app = await boot([Service, Quiet, Loud, Mark, Trace]);
    for (const name of 'abcd') app.get(Service)[name]();
    expect(events.splice(0)).toEqual(['only', 'except', 'only', 'except', 'own']);
    app.get(Quiet).a();
    app.get(Loud).a();
    expect(events).toEqual(['again']);
  });

  it('fails the bootstrap for a name that it cannot cover', async () => {
    @Advise(Mark, {}, { methods: ['depsit'] })
    class Misspelt {
      deposit() {}
    }
    @Advise(Mark, {}, { methods: ['onModuleInit'] })
    class Hooked {
      onModuleInit() {}
    }
    const error = await rejectionOf(boot([Misspelt, Mark]));
    expect(error).toBeInstanceOf(NonExistingMethodError);
    expect(error.message).toMatch(/Mark.*Misspelt#depsit.*Did you mean "deposit"/);
    await expect(boot([Hooked, Mark])).rejects.toThrow(/Hooked#onModuleInit.*on that member itself/);
  });
});

describe('createAdvisor', () => {
  it('lays options over its defaults, and takes a placement', async () => {
    @Injectable()
    class Show {
      around(call) {
        return [call.options, call.proceed()];
      }
    }
    const Shown = createAdvisor(Show, { a: 1, b: 1 } as never) as any;
    class Service {
      @Shown() @Shown({ a: undefined, b: 2 }, { order: -1 }) run() {}
    }
    expect((await bootWith(Service, [Show])).it.run()).toEqual([{ a: 1, b: 2 }, [{ a: 1, b: 1 }, undefined]]);
  });
});
