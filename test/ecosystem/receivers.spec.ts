import { describe, expect, it, jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { boundClass, boundMethod } from 'autobind-decorator';
import { Advise, Advisor, Auditable, Loggable } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { Repository } from 'typeorm';
import { afterTest, boot, failureOf } from './support/app';
import { PrismaClient, startPrisma } from './support/prisma';
import { startTypeOrm, User } from './support/typeorm';

/** An advice that notes each call as `Class#method`. */
function marker(statics = {}) {
  const calls: string[] = [];
  @Injectable()
  class Mark {
    before(call) {
      calls.push(`${call.className}#${call.methodName}`);
    }
  }
  const taken = (name) => calls.splice(0).filter((call) => call.endsWith(`#${name}`));
  return { Mark: Object.assign(Mark, statics), calls, taken };
}

/** The warnings that the process would get outside a test runner. */
function warnings() {
  const { JEST_WORKER_ID } = process.env;
  delete process.env.JEST_WORKER_ID;
  const spy = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  afterTest(() => (spy.mockRestore(), Object.assign(process.env, { JEST_WORKER_ID })));
  return () => spy.mock.calls.map(([message]) => String(message));
}

/** The options of a client on an empty database. */
async function prismaOptions() {
  let options;
  await startPrisma(
    class extends PrismaClient {
      constructor(given) {
        super((options = given));
      }
    },
  );
  return options;
}

const PROVIDERS = {
  class: (type) => type,
  factory: (type) => ({ provide: type, useFactory: () => new type() }),
  value: (type) => ({ provide: type, useValue: new type() }),
  'factory that extends it': (type) => ({ provide: type, useFactory: () => new type().$extends({}) }),
};

describe.each(Object.keys(PROVIDERS))('a PrismaService given as a %s', (kind) => {
  async function start(decorators, { providers = [] as any[], setup = (_type) => ({}) } = {}) {
    const options = await prismaOptions();
    class PrismaService extends PrismaClient {
      constructor() {
        super(options);
      }
      add(email) {
        return this.user.create({ data: { email } });
      }
      async total() {
        return await this.user.count();
      }
    }
    decorators(PrismaService);
    const booted = await boot([PROVIDERS[kind](PrismaService), ...providers], setup(PrismaService));
    const prisma = booted.app.get(PrismaService);
    afterTest(() => prisma.$disconnect());
    return { ...booted, prisma, PrismaService };
  }

  it.each(['class-wide', 'required', 'pointcut'])('runs %s advice once on every client', async (source) => {
    const warned = warnings();
    const { Mark, taken } = marker({ required: source === 'required' });
    const { app, prisma, PrismaService } = await start(
      (type) => source === 'pointcut' || Advise(Mark)(type),
      {
        providers: [Mark],
        setup: (type) => ({
          options: {
            pointcuts: source === 'pointcut' ? [{ advice: Mark, classes: [type] }] : [],
            // A second extension is made from the factory's plain client, which the app never had.
            classes: kind === 'factory that extends it' ? [type] : [],
          },
        }),
      },
    );
    const extended = prisma.$extends({ client: { extra: () => 1 } });
    const uses = [
      () => prisma.add('a'),
      () => extended.add('b'),
      () => extended.$extends({}).add('c'),
      () => prisma.$transaction((client) => client.add('d')),
      () => extended.$transaction((client) => client.add('e')),
      () => prisma.$transaction([prisma.add('f')]),
    ];
    for (const use of uses) {
      await use();
      expect(taken('add')).toEqual(['PrismaService#add']);
    }
    expect(await prisma.total()).toBe(uses.length);
    for (const target of [PrismaService, prisma]) {
      expect(app.get(Advisor).describe(target)).toContainEqual({
        className: 'PrismaService',
        methodName: 'add',
        static: false,
        advice: [{ name: 'Mark', source: source === 'pointcut' ? source : 'class' }],
      });
    }
    expect(warned()).toEqual([]);
  });

  it('keeps working with built-ins on the methods that it inherits', async () => {
    const { prisma, logs, records, errors } = await start((type) => (Loggable()(type), Auditable()(type)));
    await prisma.$connect();
    await prisma.add('a');
    const batch = await failureOf(() => prisma.$transaction([prisma.add('b'), prisma.add('a')]));
    const raw = await failureOf(() =>
      prisma.$transaction([prisma.$executeRaw`INSERT INTO User (email) VALUES (${'c'})`, prisma.add('a')]),
    );
    const interactive = await failureOf(() =>
      prisma.$transaction(async (client) => [await client.add('d'), await client.add('a')]),
    );
    expect([batch.code, raw.code, interactive.code]).toEqual(['P2002', 'P2002', 'P2002']);
    expect(await prisma.$queryRaw`SELECT email FROM User`).toEqual([{ email: 'a' }]);
    expect(await prisma.user.findUnique({ where: { email: 'a' } }).orders()).toEqual([]);
    expect(logs.matching(/^Failed: PrismaService#\$transaction/)).toHaveLength(3);
    expect(new Set(records.map((record) => record.className))).toEqual(new Set(['PrismaService']));
    expect(errors).toEqual([]);
  });

  it('caches', async () => {
    const { prisma } = await start((type) => Cacheable({}, { methods: ['total'] })(type), {
      setup: () => ({ imports: [CacheAdviceModule.forRoot()] }),
    });
    expect(await prisma.total()).toBe(0);
    await prisma.add('a');
    expect(await prisma.total()).toBe(0);
    expect(await prisma.user.count()).toBe(1);
  });

  it('takes callbacks on the class and on the one object', async () => {
    const { app, prisma, PrismaService } = await start(() => {});
    const seen: string[] = [];
    const advisor = app.get(Advisor);
    advisor.before(PrismaService, 'add', (call) => void seen.push(`class ${call.className}`));
    advisor.before(prisma, 'total', (call) => void seen.push(`object ${call.className}`));
    await prisma.$transaction((client) => client.add('a'));
    expect(await prisma.total()).toBe(1);
    const inside = await prisma.$transaction(async (client) => (await client.add('b'), client.total()));
    expect(inside).toBe(2);
    expect(seen).toEqual(Array(2).fill(['class PrismaService', 'object PrismaService']).flat());
  });
});

it('warns of an extension of a PrismaService that the app never had, and names the fix', async () => {
  const warned = warnings();
  const { Mark } = marker();
  class PrismaService extends PrismaClient {
    @Advise(Mark) ping() {}
  }
  const { prisma } = await startPrisma(PrismaService);
  const { app } = await boot([{ provide: 'db', useValue: prisma.$extends({}) }, Mark]);
  app.get('db').$extends({}).ping();
  expect(warned()).toEqual([expect.stringMatching(/PrismaService#ping ran without.*list PrismaService in/)]);
});

it('keeps the cache entries of an extended Prisma client apart from those of its base', async () => {
  let runs = 0;
  class PrismaService extends PrismaClient {
    @Cacheable() async emails() {
      runs++;
      return (await this.user.findMany()).map(({ email }) => email);
    }
  }
  const { prisma } = await startPrisma(PrismaService);
  await prisma.user.createMany({ data: [{ email: 'a' }, { email: 'b' }] });
  await boot([{ provide: PrismaService, useValue: prisma }], { imports: [CacheAdviceModule.forRoot()] });
  const onlyB = prisma.$extends({
    query: { user: { findMany: ({ query }) => query({ where: { email: 'b' } }) } },
  });
  for (let round = 0; round < 2; round++) {
    expect([await prisma.emails(), await onlyB.emails()]).toEqual([['a', 'b'], ['b']]);
  }
  expect(runs).toBe(2);
});

describe("the copy that TypeORM's withRepository makes", () => {
  async function start(source, isListed) {
    const { Mark, taken } = marker({ required: source === 'required' });
    const { dataSource } = await startTypeOrm();
    class Users extends Repository<User> {
      add(email) {
        return this.save({ email });
      }
    }
    if (source !== 'pointcut') Advise(Mark, {}, { methods: ['add'] })(Users);
    const provider = { provide: Users, useFactory: () => new Users(User, dataSource.manager) };
    const pointcuts = source === 'pointcut' ? [{ advice: Mark, classes: [Users] }] : [];
    const { app } = await boot([provider, Mark], {
      options: { pointcuts, classes: isListed ? [Users] : [] },
    });
    const users = app.get(Users);
    const addInCopy = () => dataSource.transaction((manager) => manager.withRepository(users).add('a'));
    return { users, addInCopy, taken };
  }

  it.each(['class-wide', 'required', 'pointcut'])(
    'has its %s advice if the class is listed',
    async (source) => {
      const { users, addInCopy, taken } = await start(source, true);
      await addInCopy();
      expect(taken('add')).toEqual(['Users#add']);
      expect(await users.count()).toBe(1);
    },
  );

  it.each(['class-wide', 'pointcut'])(
    'otherwise warns of its %s advice, and names the fix',
    async (source) => {
      const warned = warnings();
      await (await start(source, false)).addInCopy();
      expect(warned()).toEqual([expect.stringMatching(/Users#add ran without.*list Users in the "classes"/)]);
    },
  );

  it('otherwise fails on required advice, and writes nothing', async () => {
    const { users, addInCopy } = await start('required', false);
    expect((await failureOf(addInCopy)).message).toMatch(/list Users in the "classes"/);
    expect(await users.count()).toBe(0);
  });
});

describe('a method under autobind-decorator', () => {
  const { Mark, calls } = marker();
  class Named {
    name = 'bound';
  }
  class Above extends Named {
    @Advise(Mark) @boundMethod run(word) {
      return `${this.name} ${word}`;
    }
  }
  class Below extends Named {
    @boundMethod @Advise(Mark) run(word) {
      return `${this.name} ${word}`;
    }
  }
  @Advise(Mark)
  class ClassWide extends Named {
    @boundMethod run(word) {
      return `${this.name} ${word}`;
    }
  }
  @Advise(Mark)
  @boundClass
  class AboveClass extends Named {
    run(word) {
      return `${this.name} ${word}`;
    }
  }
  @boundClass
  @Advise(Mark)
  class BelowClass extends Named {
    run(word) {
      return `${this.name} ${word}`;
    }
  }
  @boundClass
  class Parent extends Named {
    run(word) {
      return `${this.name} ${word}`;
    }
  }
  @Advise(Mark)
  class Heir extends Parent {}
  @boundClass
  class Matched extends Named {
    run(word) {
      return `${this.name} ${word}`;
    }
  }

  it.each([Above, Below, ClassWide, AboveClass, BelowClass, Heir, Matched])(
    'is advised at each call, not at the read, and stays bound: %p',
    async (type) => {
      const pointcuts = type === Matched ? [{ advice: Mark, classes: [type] }] : [];
      const { app } = await boot([type, Parent, Mark], { options: { pointcuts } });
      const { run } = app.get(type);
      expect(calls).toEqual([]);
      expect([run('once'), run('twice'), app.get(Parent).run('parent')]).toEqual([
        'bound once',
        'bound twice',
        'bound parent',
      ]);
      expect(calls.splice(0)).toEqual([`${type.name}#run`, `${type.name}#run`]);
      expect(app.get(type).run).toBe(run);
      expect(app.get(Advisor).describe(type)).toMatchObject([
        { methodName: 'run', advice: [{ name: 'Mark' }] },
      ]);
    },
  );

  it('is known to be async, and its failure is audited', async () => {
    const sync = Symbol('sync');
    @Auditable()
    @boundClass
    class Jobs {
      async run() {
        throw new Error('late');
      }
      [sync]() {}
      get size() {
        return 1;
      }
    }
    const { app, records } = await boot([Jobs]);
    const { run, size, [sync]: other } = app.get(Jobs);
    await failureOf(run);
    other();
    expect(size).toBe(1);
    expect(records).toMatchObject([{ methodName: 'run', outcome: 'failure' }, { outcome: 'success' }]);
  });

  it('takes a callback on its class, and refuses one on an object that has bound it', async () => {
    class Jobs {
      @boundMethod run() {}
      @boundMethod stop() {}
    }
    const { app } = await boot([Jobs]);
    const [advisor, jobs, seen] = [app.get(Advisor), app.get(Jobs), jest.fn()];
    advisor.before(Jobs, 'run', seen);
    jobs.run();
    jobs.stop();
    expect(seen).toHaveBeenCalledTimes(1);
    expect(() => advisor.before(jobs, 'stop', seen)).toThrow(/Jobs#stop cannot be advised.*getter/);
  });
});
