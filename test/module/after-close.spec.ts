import { describe, expect, it } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { Advise, Auditable, AuditSink, Before } from 'nestjs-advisor';
import { adviceWith, boot, closeLater, compile, deferred, events, Mark, sleep } from '../support/app.js';

describe.each([
  ['ordinary', {}],
  ['required', { required: true }],
])('%s advice of a pointcut', (_, statics) => {
  const Note = adviceWith({ before: (call) => events.push(call.methodName) }, statics);
  class Job {
    async run(signal) {
      await signal;
      this.finish();
    }
    finish() {}
  }
  const options = { pointcuts: [{ advice: Note, classes: [Job] }] };

  it.each([
    ['a class', { useClass: Job }],
    ['a factory', { useFactory: () => new Job() }],
    ['a value', { useValue: new Job() }],
    ['a transient class', { useClass: Job, scope: Scope.TRANSIENT }],
    ['a request-scoped class', { useClass: Job, scope: Scope.REQUEST }],
  ])('runs in work of %s that outlives close()', async (_, provider) => {
    const app = await boot([{ provide: 'job', ...provider }, Note], { options });
    const signal = deferred();
    const running = (await app.resolve('job')).run(signal.promise);
    await app.close();
    signal.resolve();
    await running;
    expect(events).toEqual(['run', 'finish']);
  });

  it("stays with the closed app's objects, and does not reach those of a later app", async () => {
    const closed = await boot([Job, Note], { options });
    await closed.close();
    (await boot([Job, Note])).get(Job).finish();
    expect(events).toEqual([]);
    closed.get(Job).finish();
    expect(events).toEqual(['finish']);
  });

  it('runs once in each of two apps, of which one has closed', async () => {
    const closed = await boot([Job, Note], { options });
    await closed.close();
    const open = await boot([Job, Note], { options });
    for (const app of [closed, open]) app.get(Job).finish();
    expect(events).toEqual(['finish', 'finish']);
  });
});

describe('a second app from one testing module', () => {
  async function secondApp(providers, options = {}) {
    const module = await compile(providers, { options });
    await (await module.createNestApplication().init()).close();
    return closeLater(await module.createNestApplication().init());
  }

  it('runs pointcuts and decorators', async () => {
    class Shop {
      buy() {}
      @Advise(Mark) sell() {}
    }
    const pointcuts = [{ advice: Mark, classes: [Shop], methods: ['buy'] }];
    const shop = (await secondApp([Shop, Mark], { pointcuts })).get(Shop);
    shop.buy();
    shop.sell();
    expect(events).toEqual(['Shop#buy', 'Shop#sell']);
  });

  it('serves static methods until it closes', async () => {
    class Shop {
      @Advise(Mark) static open() {}
    }
    const app = await secondApp([Shop, Mark]);
    Shop.open();
    expect(events.splice(0)).toEqual(['Shop#open']);
    await app.close();
    Shop.open();
    expect(events).toEqual([]);
  });

  it('serves listed classes until it closes', async () => {
    class Order {
      @Advise(Mark) pay() {}
      ship() {}
    }
    const pointcuts = [{ advice: Mark, classes: [Order], methods: ['ship'] }];
    const app = await secondApp([Mark], { classes: [Order], pointcuts });
    const use = () => (new Order().pay(), new Order().ship(), events.splice(0));
    expect(use()).toEqual(['Order#pay', 'Order#ship']);
    await app.close();
    expect(use()).toEqual([]);
  });

  it('runs each @Before callback once', async () => {
    class Shop {
      buy() {}
    }
    class Order {
      pay() {}
    }
    @Injectable()
    class Listener {
      @Before(Shop, 'buy') @Before(Order, 'pay') hear(call) {
        events.push(call.methodName);
      }
    }
    (await secondApp([Shop, Listener])).get(Shop).buy();
    new Order().pay();
    expect(events).toEqual(['buy', 'pay']);
  });

  it('writes audit records, and waits for them when it closes', async () => {
    class Bank {
      @Auditable() count() {}
      @Auditable() async pay() {
        await sleep(20);
      }
    }
    const write = (record) => sleep(20).then(() => events.push(`${record.action} ${record.outcome}`));
    const app = await secondApp([Bank, { provide: AuditSink, useValue: { write } }]);
    app.get(Bank).count();
    const paying = app.get(Bank).pay();
    await app.close();
    expect(events).toEqual(['Bank#count success', 'Bank#pay success']);
    await paying;
  });
});
