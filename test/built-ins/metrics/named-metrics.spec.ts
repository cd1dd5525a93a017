import { describe, expect, it } from '@jest/globals';
import { Advisor } from 'nestjs-advisor';
import { bootWith, deferred, fail } from '../../support/app.js';
import { KINDS, methodOf, methodsOf, never } from '../../support/kinds.js';
import { SYSTEMS } from '../../support/metrics.js';

describe.each(Object.entries(SYSTEMS))(
  'name and labels for %s',
  (_, { Measurable, start, names, advice }) => {
    async function measured(kind, uses, moduleOptions = {}) {
      const { module, scrape } = await start(moduleOptions);
      const decorators = uses.map((options) => Measurable(options));
      return { scrape, ...(await methodOf(kind, decorators, [], { imports: [module] })) };
    }
    const labels = {
      plan: ({ args }) => args[1],
      end: (_call, { result, error }) => `${result}/${error?.message}`,
    };

    it.each(KINDS)('labels a %s call from its arguments, its result and its error', async (kind) => {
      const { call, scrape, errors } = await measured(kind, [{ name: 'pay', labels }]);
      await Promise.allSettled([call(() => 7, 'gold'), call(fail, 'free')]);
      const { series, text } = await scrape();
      for (const name of ['pay_calls_total', `pay_${names.duration}_count`]) {
        expect(series(name, 'method="run"', 'plan="gold"', 'end="7/undefined"', '"success"')).toBe(1);
        expect(series(name, 'plan="free"', 'end="undefined/boom"', '"failure"')).toBe(1);
      }
      expect([text.includes('advisor_method'), errors]).toEqual([false, []]);
    });

    it("names every instrument, keeps the module's labels, and has only those in flight", async () => {
      const options = { name: 'pay', labels, with: ['inFlight', 'result', 'resultSum'] };
      const { call, scrape } = await measured('Promise', [options], { labels: { region: () => 'eu' } });
      const gate = deferred();
      const paid = call(() => gate.promise, 'gold');
      const inFlight = `pay_${names.inFlight}`;
      expect((await scrape()).series(inFlight, 'region="eu"')).toBe(1);
      gate.resolve(5);
      await paid;
      const { series } = await scrape();
      expect([series(inFlight), series(inFlight, 'plan=')]).toEqual([0, undefined]);
      for (const name of [names.result, 'result_accumulated']) {
        expect(series(`pay_${name}`, 'region="eu"', 'plan="gold"')).toBe(5);
      }
    });

    it('gives a cancelled call neither a result nor an error', async () => {
      const { it: subject, scrape } = await measured('Observable', [{ name: 'pay', labels }]);
      subject.run(never, 'gold').subscribe().unsubscribe();
      expect((await scrape()).series('pay_calls_total', 'end="undefined/undefined"', '"cancelled"')).toBe(1);
    });

    it.each(KINDS)('counts a %s call whose labels fail, and reports them', async (kind) => {
      const failing = { thrown: () => fail(), late: async () => fail(), fine: () => true };
      const { call, scrape, errors } = await measured(kind, [{ name: 'pay', labels: failing }]);
      expect(await call(() => 1)).toBe(1);
      const { series } = await scrape();
      expect(series('pay_calls_total', 'thrown="_UNKNOWN"', 'late="_UNKNOWN"', 'fine="true"')).toBe(1);
      expect(errors.map(({ cause }) => cause.errors.length)).toEqual([2]);
    });

    it('bounds a label over all the methods that share a name', async () => {
      const { module, scrape } = await start({});
      const use = () => Measurable({ name: 'pay', with: ['calls'], labels: { plan: labels.plan } });
      const { app, calls } = await methodsOf(
        [
          ['sync', [use()]],
          ['sync', [use()]],
        ],
        { imports: [module] },
      );
      for (let plan = 0; plan < 1200; plan++) await calls[plan % 2](() => 1, plan);
      expect((await scrape()).series('pay_calls_total', 'plan="_OTHER"')).toBe(200);
      expect(app.logs.at('warn')).toEqual([expect.stringContaining('"plan" has more than 1000 values')]);
    });

    it.each([
      [
        { name: 'pay', labels },
        { name: 'pay', labels: { plan: String } },
      ],
      [{ name: 'pay' }, { name: 'pay', labels }],
      [{}, { labels }],
    ])('fails the bootstrap if one name has different labels: %j, %j', async (...uses) => {
      const imports = [(await start({})).module];
      const methods: any = uses.map((options) => ['sync', [Measurable(options)]]);
      await expect(methodsOf(methods, { imports })).rejects.toThrow(
        /have the labels .* on Subject#run.*"name"/,
      );
    });

    it.each([
      [{}, {}],
      [{ name: 'pay' }, { name: 'pay', with: ['calls'] }],
    ])('warns at bootstrap of %j with %j', async (...uses) => {
      const { logs } = await measured('sync', uses);
      expect(logs.at('warn')).toEqual([expect.stringContaining('Subject#run has two Measurables')]);
    });

    it('counts apart under different names or instruments, with no warning', async () => {
      const { call, scrape, logs } = await measured('sync', [{}, { name: 'inner' }, { with: ['result'] }]);
      await call(() => 1);
      const value = await scrape();
      expect([value('calls_total'), value.series('inner_calls_total'), logs.at('warn')]).toEqual([1, 1, []]);
    });

    it.each(['class', 'pointcut'])('warns if a %s and the method both count a call', async (source) => {
      class Shop {
        @Measurable()
        buy() {}
      }
      if (source === 'class') Measurable()(Shop);
      const { module, scrape } = await start({});
      const pointcuts = source === 'pointcut' ? [{ advice, classes: [Shop] }] : [];
      const { it: shop, logs } = await bootWith(Shop, [], { imports: [module], options: { pointcuts } });
      shop.buy();
      expect([(await scrape())('calls_total'), logs.at('warn').length]).toEqual([2, 1]);
    });

    it('does not take one Measurable that is prepared several times for two', async () => {
      class Shop {
        @Measurable()
        buy() {}
        @Measurable()
        static buy() {}
        sell() {}
      }
      class Outlet extends Shop {}
      const {
        app,
        it: shop,
        logs,
      } = await bootWith(Shop, [Outlet, { provide: 'second', useClass: Shop }], {
        imports: [(await start({})).module],
        options: { classes: [Shop] },
      });
      for (const one of [shop, app.get('second'), app.get(Outlet), new Shop()]) {
        app.get(Advisor).advise(one, 'sell', advice as any);
        one.buy();
        one.sell();
      }
      Shop.buy();
      expect(logs.at('warn')).toEqual([]);
    });
  },
);
