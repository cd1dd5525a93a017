import { expect, it, jest } from '@jest/globals';
import { Inject, Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import axe from 'axe-core';
import {
  Advise,
  Advisor,
  afterCommit,
  CallLogger,
  Exclusive,
  Fallback,
  LockStore,
  Loggable,
  Retryable,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { InspectorModule } from 'nestjs-advisor/inspector';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  ResilienceControl,
} from 'nestjs-advisor/resilience';
import { adviceWith, closeLater, deferred, fail, rejectionOf, serve, sleep } from '../support/app.js';
import { cellsOf, PASSWORD, record, region, visit } from './browser-support.js';

const MARKUP = '<img src=x onerror="window.hasRun=1">';
const Note = adviceWith({ before: (call) => call.emit(MARKUP) });

@Injectable()
class Feed {
  isDown = false;
  async fetch(currency: string) {
    return this.isDown ? fail(new Error(`No rate for ${currency}`)) : 1;
  }
}

@Injectable()
class Rates {
  constructor(@Inject(Feed) private readonly feed: Feed) {}

  @Fallback({ use: () => 0 })
  @Cacheable({ name: 'rates' })
  @CircuitBreaker({ name: 'feed', failures: 2, halfOpenAfterMs: 60_000 })
  @Retryable({ attempts: 2, delayMs: 20 })
  async rateOf(currency: string) {
    return this.feed.fetch(currency);
  }

  @ConcurrencyLimit({ name: 'exports', limit: 1, queue: 5 })
  async export(work: Promise<unknown>) {
    await work;
  }

  @Advise(Note, { text: MARKUP })
  [MARKUP]() {}
}

async function openPage(given: any = {}) {
  const { allowControl = true, providers = [], prefix = '', slash = '', browser, ...setup } = given;
  const { app, url } = await serve([Feed, Rates, Note, ...providers], {
    imports: [
      CacheAdviceModule.forRoot(),
      ResilienceAdviceModule.forRoot(),
      InspectorModule.forRoot({ path: 'inspector', password: PASSWORD, allowControl }),
    ],
    configure: (app) => app.setGlobalPrefix(prefix),
    ...setup,
  });
  const page = await visit(`${url}${prefix}/inspector${slash}`, browser);
  return { app, page, rates: app.get(Rates), feed: app.get(Feed) };
}

it.each([
  ['Express', () => ({})],
  [
    'Fastify, under a prefix, with a slash',
    () => ({ adapter: new FastifyAdapter(), prefix: '/api', slash: '/' }),
  ],
])('shows an outage, resets the circuit and records a tree, by keyboard, on %s', async (_name, setup) => {
  const { page, rates, feed } = await openPage(setup());
  await page.getByText('All quiet').waitFor();
  expect(await page.locator('header').innerText()).toContain(`pid ${process.pid}`);

  feed.isDown = true;
  for (const currency of ['USD', 'GBP', 'CHF']) await rates.rateOf(currency);
  await region(page, 'Trouble')
    .getByText(/3 fallbacks/)
    .waitFor();
  expect(await region(page, 'Trouble').innerText()).toMatch(/^Trouble now\s+feed\s+circuit open/);
  expect(await cellsOf(page, 'Failures')).toEqual(['Rates#rateOf', '2', '0', '3', '']);
  expect(await region(page, 'Failures').locator('path.warn').getAttribute('d')).toMatch(/^M/);

  await page.getByRole('button', { name: 'Reset feed' }).press('Enter');
  await region(page, 'Circuits').getByText('closed').waitFor();
  expect(await page.locator(':focus').getAttribute('aria-label')).toBe('Trip feed');

  await record(page, () => rates.rateOf('USD'));
  const rows = await page.locator('.waterfall .name').allInnerTexts();
  expect(rows).toEqual(['Rates#rateOf', 'Feed#fetch', 'Feed#fetch']);
  expect(await page.locator('.event .tag').allInnerTexts()).toEqual([
    'cache-miss',
    'retry',
    'retry-exhausted',
    'fallback',
  ]);
  const [first, second] = await Promise.all(
    [0, 1].map((n) => page.locator('.bar.failure').nth(n).boundingBox()),
  );
  expect(second!.x).toBeGreaterThan(first!.x + first!.width);
  expect([await page.locator('.mark').count(), await page.locator('.wait').count()]).toEqual([4, 1]);

  page.once('dialog', (dialog) => void dialog.accept());
  await page.getByRole('button', { name: 'Trip feed' }).press('Enter');
  await region(page, 'Circuits').getByText('tripped').waitFor();
});

it('shows hit rates and queues, and no control without allowControl', async () => {
  const { page, rates } = await openPage({ allowControl: false });
  for (let count = 0; count < 4; count++) await rates.rateOf('USD');
  const work = deferred();
  const exports = [1, 2, 3].map(() => rates.export(work.promise));
  await region(page, 'Trouble').getByText('2 queued').waitFor();
  expect(await cellsOf(page, 'Caches')).toEqual(['rates', '75%', '3', '1', '']);
  expect(await cellsOf(page, 'Limits')).toEqual(['exports', '1 of 1', '2', '0', '']);
  expect(await page.getByRole('button').count()).toBe(0);
  work.resolve();
  await Promise.all(exports);
});

it('says so when the app no longer answers', async () => {
  const { app, page } = await openPage();
  await app.close();
  expect(await page.getByText('No answer').innerText()).toMatch(/Figures from/);
  expect(await region(page, 'Trouble').innerText()).toMatch(
    /^Contact lost\s+The figures below are \d+ s old/,
  );
});

it('shows markup in names, options, arguments and errors as text', async () => {
  const { page, rates, feed } = await openPage();
  feed.isDown = true;
  rates[MARKUP]();
  await record(page, () => rates.rateOf(MARKUP));
  await page.locator('summary.method', { hasText: 'onerror' }).click();
  await region(page, 'Other events').waitFor();
  for (const place of ['code.note', '.note.bad', '.advice code', '.method .name', '#figures td']) {
    await page.locator(place, { hasText: '<img src=x onerror=' }).first().waitFor();
  }
  expect([await page.locator('img').count(), await page.evaluate('window.hasRun')]).toEqual([0, undefined]);
});

it('passes axe in light and dark, wide and narrow, and never scrolls sideways', async () => {
  const { page, rates, feed } = await openPage();
  feed.isDown = true;
  await rates.rateOf('USD');
  await record(page, () => rates.rateOf('GBP'));
  await page.getByText('Trouble now').waitFor();
  await page.locator('summary.method').first().press('Enter');
  await page.evaluate(axe.source);
  for (const colorScheme of ['light', 'dark'] as const) {
    for (const width of [1280, 360]) {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize({ width, height: 800 });
      const { violations, passes } = await page.evaluate<axe.AxeResults>('axe.run()');
      expect(violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`))).toEqual([]);
      expect(passes.map(({ id }) => id)).toContain('color-contrast');
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(width);
    }
  }
}, 90_000);

it('draws 5,000 methods a hundred at a time, and searches them all', async () => {
  const classes = Array.from({ length: 250 }, (_, index) => {
    const type = Object.defineProperty(class {}, 'name', { value: `Service${index}` });
    for (let count = 0; count < 20; count++) type.prototype[`method${count}`] = () => {};
    return type;
  });
  const options = { pointcuts: [{ advice: CallLogger, classes: /^Service/, options: { level: 'debug' } }] };
  const { page } = await openPage({ providers: classes, options });
  const methods = page.locator('summary.method');
  expect(await page.locator('#map-count').innerText()).toMatch(/^5,003 methods/);
  expect(await methods.count()).toBe(100);
  await page.getByRole('button', { name: 'Show more' }).click();
  expect(await methods.count()).toBe(200);

  await page.getByRole('searchbox').fill('service249#method19 DEBUG');
  expect(await methods.count()).toBe(1);
  await page.getByRole('searchbox').fill('@retry');
  expect(await methods.textContent()).toBe('rateOf @Fallback @Cacheable @CircuitBreaker @Retryable ');
  await methods.click();
  expect(await page.locator('.advice li').last().innerText()).toMatch(
    /@Retryable { attempts: 2, delayMs: 20 }\son the method, test.inspector.page\.browser\.ts:\d+/,
  );
}, 90_000);

/** A class with a circuit and a fallback on each of `call0`, `call1` and so on. Each fails until its circuit opens. */
function failingService(size: number, name = 'Service') {
  const type = Object.defineProperty(class {}, 'name', { value: name });
  for (let index = 0; index < size; index++) {
    const decorators = [
      Fallback({ use: () => 0 }),
      CircuitBreaker({ name: `c${index}`, failures: 1, halfOpenAfterMs: 600_000 }),
    ];
    const plain = { value: async () => fail(), writable: true, configurable: true };
    const key = `call${index}`;
    Object.defineProperty(
      type.prototype,
      key,
      Reflect.decorate(decorators as any, type.prototype, key, plain),
    );
  }
  return type as new () => any;
}

/** Opens the page, and then makes each method of a `failingService` fail as often as its item says. */
async function openOutage(calls: number[], setup = {}) {
  const Service = failingService(calls.length);
  const { app, page } = await openPage({ providers: [Service], ...setup });
  for (const [index, count] of calls.entries()) {
    for (let call = 0; call < count; call++) await app.get(Service)[`call${index}`]();
  }
  await region(page, 'Circuits').locator('.pill.bad').first().waitFor();
  await page.waitForResponse(/status/);
  const openCircuits = () =>
    app
      .get(ResilienceControl)
      .circuits()
      .flatMap(({ name, state }) => (state === 'open' ? name : []));
  return { page, openCircuits };
}

it('puts the worst first when much fails at once, adds up the rest, and gives exact counts', async () => {
  const { page } = await openOutage([...Array(9).fill(2), 1235]);
  const trouble = region(page, 'Trouble');
  await trouble.getByText('1,234 calls refused').waitFor();
  expect(await trouble.locator('.name').allInnerTexts()).toEqual(['c9', 'c0', 'c1', 'c2', 'c3', 'c4']);
  expect(await trouble.locator('li').last().innerText()).toMatch(
    /^Show 14 more\s+Among them: 4 in trouble now; 4 calls refused, 1,253 fallbacks in the last minute$/,
  );
  expect((await cellsOf(page, 'Circuits')).slice(0, 3)).toEqual([
    'c9',
    expect.stringMatching(/^open/),
    '1,234',
  ]);
  expect((await cellsOf(page, 'Failures')).slice(0, 4)).toEqual(['Service#call9', '0', '0', '1,235']);

  await trouble.getByRole('button').click();
  expect(await trouble.locator('.name').count()).toBe(20);
  await region(page, 'Circuits').getByRole('button', { name: 'Show 5 more' }).click();
  expect(await region(page, 'Circuits').locator('tbody tr').count()).toBe(11);
});

it.each([2, 1])(
  'resets one circuit when a second click, with a count of %i, finds another in its place',
  async (clickCount) => {
    // The circuits that are left fill the banner as before, so the next row moves to the very place of the first.
    const { page, openCircuits } = await openOutage(Array(9).fill(1));
    const alerts: string[] = [];
    page.on('dialog', (dialog) => alerts.push(dialog.message()) && void dialog.dismiss());
    const place = (await page.getByRole('button', { name: 'Reset c0' }).boundingBox())!;
    // The page's clock stands still, so the second click comes at once however busy the machine is.
    await page.evaluate('{ const now = performance.now(); performance.now = () => now; }');
    await page.mouse.click(place.x + 5, place.y + 5);
    await page.getByRole('button', { name: 'Reset c0' }).waitFor({ state: 'detached' });
    expect(await page.getByRole('button', { name: 'Reset c1' }).boundingBox()).toEqual(place);
    await page.mouse.down({ clickCount });
    await page.mouse.up({ clickCount });
    await page.waitForResponse(/status/);
    expect(openCircuits()).toHaveLength(8);
    expect(alerts).toEqual(clickCount === 1 ? [expect.stringMatching(/^The rows moved/)] : []);

    await page.evaluate('delete performance.now');
    await page.mouse.click(place.x + 5, place.y + 5);
    await page.getByRole('button', { name: 'Reset c1' }).waitFor({ state: 'detached' });
    expect(openCircuits()).toHaveLength(7);
  },
);

it('trips an open circuit, and keeps the focus on a circuit that leaves the worst six', async () => {
  const { page } = await openOutage(Array(9).fill(1));
  const focused = () => page.locator(':focus').getAttribute('aria-label');
  page.once('dialog', (dialog) => void dialog.accept());
  await page.getByRole('button', { name: 'Trip c1' }).press('Enter');
  await region(page, 'Trouble').getByText('circuit tripped').waitFor();
  const states = await region(page, 'Circuits').locator('.pill').allInnerTexts();
  expect([states.slice(0, 3), await focused()]).toEqual([['open', 'tripped', 'open'], 'Reset c1']);

  await page.keyboard.press('Enter');
  await region(page, 'Circuits').getByText('closed').waitFor();
  await page.waitForResponse(/status/);
  expect(await focused()).toBe('Trip c1');
});

it("shows every event of the app's own advice, whatever its type begins with", async () => {
  const Quota = adviceWith({ before: (call) => call.emit(call.args[0]) });
  class Api {
    @Advise(Quota)
    send(_type: string) {}
  }
  const { app, page } = await openPage({ providers: [Api, Quota] });
  for (const type of ['cache-warmed', 'retry-later', 'retry-later', 'limit-exceeded'])
    app.get(Api).send(type);
  await region(page, 'Trouble').getByText('1 limit-exceeded in the last minute').waitFor();
  expect(await region(page, 'Other events').locator('.type').allInnerTexts()).toEqual([
    'limit-exceeded',
    'retry-later',
    'cache-warmed',
  ]);
});

it('follows a lazy module and an added pointcut, keeps the focus, and takes no watch for a change', async () => {
  @Injectable()
  class Reports {
    @Retryable()
    async print() {}
  }
  @Module({ providers: [Reports] })
  class ReportsModule {}
  const { app, page, rates } = await openPage();
  const reread = page.waitForResponse(/map/);
  await record(page, () => rates.rateOf('USD'));
  await reread;
  await page.waitForResponse(/status/);
  expect(await region(page, 'Notices').innerText()).toBe('');

  await page.locator('summary.method', { hasText: 'rateOf' }).press('Enter');
  await app.get(LazyModuleLoader).load(() => ReportsModule);
  await page.locator('summary.method', { hasText: 'print' }).waitFor();
  expect(await region(page, 'Notices').innerText()).toMatch(/^The advice has changed/);
  expect(await page.locator('[open] > :focus').innerText()).toMatch(/^rateOf/);

  const pointcut = app.get(Advisor).addPointcut({ advice: CallLogger, classes: [Feed] });
  await page.getByRole('searchbox').fill('@Loggable');
  expect(await page.locator('summary.method').textContent()).toBe('fetch @Loggable ');
  pointcut.remove();
  await page.getByText('No advised method matches').waitFor();
}, 90_000);

class Database {
  async transaction(work: () => unknown) {
    await work();
    await sleep(20);
  }
}

/** As that of @nestjs-cls/transactional, it puts a Proxy in the method's place. */
const Transactional = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
  descriptor.value = new Proxy(descriptor.value, {
    apply: (method, self, args) => self.database.transaction(() => method.apply(self, args)),
  });
};

@Injectable()
class Orders {
  constructor(@Inject(Database) readonly database: Database) {}

  @Exclusive({ name: 'orders', waitMs: 50 })
  @Transactional()
  @Loggable()
  async place(work?: Promise<unknown>) {
    afterCommit(() => sleep(20));
    await work;
  }
}

const ORDERS = {
  providers: [Orders, Database],
  options: { transactions: [{ provider: Database, method: 'transaction', nested: 'new' }] },
};

it('watches a Class#method, draws its transaction and the work after it, and shows the wrapper that began it', async () => {
  const { app, page } = await openPage(ORDERS);
  await page.getByLabel('Classes').fill('Orders#place');
  await record(page, () => app.get(Orders).place());
  expect(await page.locator('.event .label').allInnerTexts()).toEqual([
    'transaction Database#transaction committed',
    'after-transaction ended',
  ]);
  const [transaction, after] = await Promise.all(
    [0, 1].map((n) => page.locator('.frame').nth(n).boundingBox()),
  );
  expect(after!.x).toBeGreaterThan(transaction!.x + transaction!.width - 1);
  expect(await page.locator('summary.method', { hasText: 'place' }).textContent()).toBe(
    'place @Exclusive other wrapper @Loggable ',
  );
});

it('shows how long a lock has been held, and draws a wait that was cut short', async () => {
  const { app, page } = await openPage(ORDERS);
  const work = deferred();
  const hanging = app.get(Orders).place(work.promise);
  await region(page, 'Locks')
    .getByText(/^\d+ s$/)
    .waitFor();
  await page.getByLabel('Classes').fill('Orders');
  await record(page, () => rejectionOf(app.get(Orders).place()));
  expect(await page.locator('.event .label').first().innerText()).toBe('lock-wait orders given-up');
  expect((await page.locator('.wait').boundingBox())!.width).toBeGreaterThan(20);
  await region(page, 'Trouble').getByText('1 call locked out').waitFor();
  work.resolve();
  await hanging;
});

it('tells a lost lock and a lock store that is down from a busy lock, and takes a skipped job for no trouble', async () => {
  const losses: (() => void)[] = [];
  const store = { tryAcquire: async (_key, onLost): Promise<unknown> => losses.push(onLost) && (() => {}) };
  class Jobs {
    @Exclusive({ name: 'nightly', whenBusy: 'skip' })
    async run(work?: Promise<unknown>) {
      await work;
    }
  }
  const { app, page } = await openPage({ providers: [Jobs, { provide: LockStore, useValue: store }] });
  const trouble = region(page, 'Trouble');
  const work = deferred();
  const holder = app.get(Jobs).run(work.promise);
  await app.get(Jobs).run();
  await region(page, 'Other events').getByText('lock-skipped').waitFor();
  expect(await trouble.getByRole('heading').innerText()).toBe('All quiet');
  expect(await region(page, 'Locks').count()).toBe(1);

  losses[0]();
  await trouble.getByText('1 lock lost in the last minute').waitFor();
  expect(await region(page, 'Locks').count()).toBe(0);
  work.resolve();
  await holder;

  store.tryAcquire = () => fail();
  await rejectionOf(app.get(Jobs).run());
  await trouble.getByText('1 lock lost, 1 call failed by the lock store in the last minute').waitFor();
});

it('does not call an app quiet in which a call with no maxHoldMs has held its lock for minutes', async () => {
  class Jobs {
    @Exclusive({ name: 'hanging' })
    async hang(work: Promise<unknown>) {
      await work;
    }
    @Exclusive({ name: 'long', maxHoldMs: 3_600_000 })
    async takeLong(work: Promise<unknown>) {
      await work;
    }
  }
  const { app, page } = await openPage({ providers: [Jobs] });
  const work = deferred();
  const calls = [app.get(Jobs).hang(work.promise), app.get(Jobs).takeLong(work.promise)];
  const realNow = Date.now;
  const clock = jest.spyOn(Date, 'now').mockImplementation(() => realNow() + 180_000);
  closeLater({ close: () => clock.mockRestore() });
  await region(page, 'Trouble').getByText('lock held for 3 min').waitFor();
  expect(await region(page, 'Trouble').locator('.name').allInnerTexts()).toEqual(['hanging']);
  work.resolve();
  await Promise.all(calls);
});

it('ranks a method whose retries keep running out above those with a single fallback', async () => {
  const Emits = adviceWith({ before: (call) => call.emit(call.args[0]) });
  class Api {}
  for (const name of 'abcdefz') {
    const plain = { value() {}, writable: true, configurable: true };
    Object.defineProperty(Api.prototype, name, Reflect.decorate([Advise(Emits)], Api.prototype, name, plain));
  }
  const { app, page } = await openPage({ providers: [Api, Emits] });
  for (const name of 'abcdef') app.get(Api)[name]('fallback');
  for (const type of ['retry', 'retry-exhausted', 'retry', 'retry-exhausted']) app.get<any>(Api).z(type);
  await region(page, 'Failures').getByText('Show 1 more').waitFor();
  expect((await cellsOf(page, 'Failures')).slice(0, 4)).toEqual(['Api#z', '2', '0', '0']);
});

it('fits a phone, with long names and large counts, and has controls that a finger can hit', async () => {
  const long = 'AVeryLongNameWithNoPlaceToBreak'.repeat(3);
  const Service = failingService(8, long);
  const Noisy = adviceWith({ before: (call) => call.emit(`${long}-failed`) });
  const browser = { viewport: { width: 320, height: 640 }, hasTouch: true };
  const { app, page } = await openPage({ providers: [Service, Noisy], browser });
  app.get(Advisor).addPointcut({ advice: Noisy, classes: [Service], methods: ['call0'] });
  for (let count = 0; count < 12_000; count++) await app.get(Service)[`call${Math.max(0, count - 11_992)}`]();
  await record(page, () => app.get(Service).call0());
  await page.locator('summary.method').first().click();
  await region(page, 'Other events').getByText('11,994').waitFor();

  const overflowing = `[...document.querySelectorAll('.card *, .banner *')]
    .filter((one) => one.getBoundingClientRect().right > one.closest('.card, .banner').getBoundingClientRect().right)`;
  const small = `[...document.querySelectorAll('button, input, summary')]
    .filter((one) => one.checkVisibility() && one.getBoundingClientRect().height < 44)`;
  for (const found of [overflowing, small]) {
    expect(await page.evaluate(`${found}.map((one) => one.outerHTML.slice(0, 80))`)).toEqual([]);
  }
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
}, 90_000);
