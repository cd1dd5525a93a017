import { describe, expect, it } from '@jest/globals';
import { Advise, Advisor, SkipAdvice } from 'nestjs-advisor';
import { boot, bootWith, events, Mark } from '../support/app.js';

describe('a Proxy that passes for an object literal', () => {
  const disguised = (target) => new Proxy(target, { getPrototypeOf: () => Object.prototype });

  it('gets the advice of its class, and so does what is derived from it', async () => {
    class Client {
      constructor() {
        return disguised(this);
      }
      connect() {}
    }
    @Advise(Mark)
    class Database extends Client {
      find() {}
    }
    const { app, it: database } = await bootWith(Database, [Mark]);
    database.connect();
    disguised(Object.create(database)).find();
    expect(events).toEqual(['Database#connect', 'Database#find']);
    expect(app.get(Advisor).describe(database)).toEqual(app.get(Advisor).describe(Database));
  });

  it('may refuse every read, or answer each with another Proxy', async () => {
    const endless = () => disguised(new Proxy(() => {}, { get: (_, key) => answer(key) }));
    const answer = (key) => (key === 'then' ? undefined : endless());
    const refuse = (_, key) => {
      if (key === 'constructor' && isArmed) throw new Error('refused');
    };
    let isArmed = false;
    class Service {
      @Advise(Mark) static run() {}
    }
    await boot([Service, Mark]);
    isArmed = true;
    for (const receiver of [endless(), new Proxy({}, { get: refuse })]) Service.run.call(receiver);
    expect(events).toEqual(['Service#run', 'Service#run']);
  });
});

describe('a method that a getter binds and does not give back', () => {
  const bind: any = (_target, key, { value }) => ({
    configurable: true,
    get() {
      return Object.defineProperty(this, key, { value: value.bind(this), configurable: true })[key];
    },
  });
  const REFUSAL = /Jobs#run cannot be advised.*below that decorator.*@SkipAdvice/;

  it('refuses advice above the decorator', () => {
    expect(() => {
      class Jobs {
        @Advise(Mark) @bind run() {}
      }
      return Jobs;
    }).toThrow(REFUSAL);
  });

  it('refuses class-wide advice, and a pointcut warns', async () => {
    class Jobs {
      @bind run() {}
    }
    const { logs } = await boot([Jobs, Mark], {
      options: { pointcuts: [{ advice: Mark, classes: [Jobs] }] },
    });
    expect(logs.matching(REFUSAL)).toHaveLength(1);
    expect(() => Advise(Mark)(Jobs)).toThrow(REFUSAL);
  });

  it('is advised or left out as the refusal says', async () => {
    @Advise(Mark, { as: 'class' })
    class Jobs {
      @bind @Advise(Mark, { as: 'method' }) run() {}
      @SkipAdvice() @bind stop() {}
    }
    const { run, stop } = (await bootWith(Jobs, [Mark])).it;
    run();
    stop();
    expect(events).toEqual(['class', 'method']);
  });

  it('is not mistaken for an accessor that a decorator has wrapped', async () => {
    const wrap: any = (_target, _key, { get }) => ({
      configurable: true,
      get() {
        return get.call(this);
      },
    });
    @Advise(Mark, { as: 'class' })
    class Jobs {
      @Advise(Mark, { as: 'read' }) @wrap get size() {
        return 1;
      }
    }
    expect((await bootWith(Jobs, [Mark])).it.size).toBe(1);
    expect(events).toEqual(['read']);
  });
});

describe.each(['class-wide', 'pointcut'])('%s advice on an inherited method', (source) => {
  it('runs once when super reaches it, and not for the parent or a sibling', async () => {
    class Base {
      check() {}
    }
    class Middle extends Base {
      inMiddle() {
        super.check();
      }
    }
    class Child extends Middle {
      inChild() {
        super.check();
      }
    }
    class Overriding extends Child {
      override check() {
        super.check();
      }
    }
    class Sibling extends Base {}
    if (source === 'class-wide') Advise(Mark, {}, { methods: ['check'] })(Child);
    const pointcuts = source === 'pointcut' ? [{ advice: Mark, classes: [Child], methods: ['check'] }] : [];
    const app = await boot([Base, Child, Overriding, Sibling, Mark], { options: { pointcuts } });
    for (const name of ['check', 'inMiddle', 'inChild']) app.get(Child)[name]();
    for (const type of [Overriding, Base, Sibling]) app.get(type).check();
    expect(events).toEqual(['Child#check', 'Child#check', 'Child#check', 'Overriding#check']);
  });
});
