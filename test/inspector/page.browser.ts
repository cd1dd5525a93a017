import { afterAll, afterEach, beforeAll, expect, it } from '@jest/globals';
import { Inject, Injectable } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import axe from 'axe-core';
import { Advise, CallLogger, Fallback, Retryable } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { InspectorModule } from 'nestjs-advisor/inspector';
import { CircuitBreaker, ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import type { Browser, Page } from 'playwright-core';
import { adviceWith, closeLater, deferred, fail, serve } from '../support/app.js';
import { launchChromium } from '../support/chromium.mjs';

const PASSWORD = 'correct horse battery';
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

let browser: Browser;
/** What a page has done wrong: an error, a breach of its policy, or a request to another host. */
const faults: string[] = [];
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser.close());
afterEach(() => expect(faults.splice(0)).toEqual([]));

async function openPage({ allowControl = true, providers = [] as any[], prefix = '', ...setup }: any = {}) {
  const { app, url } = await serve([Feed, Rates, Note, ...providers], {
    imports: [
      CacheAdviceModule.forRoot(),
      ResilienceAdviceModule.forRoot(),
      InspectorModule.forRoot({ path: 'inspector', password: PASSWORD, allowControl }),
    ],
    configure: (app) => app.setGlobalPrefix(prefix),
    ...setup,
  });
  const context = await browser.newContext({ httpCredentials: { username: 'ada', password: PASSWORD } });
  const page = await closeLater(context).newPage();
  page.setDefaultTimeout(15_000);
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => /Content Security|Trusted/.test(line.text()) && faults.push(line.text()));
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  await page.goto(`${url}${prefix}/inspector`);
  await page.getByText('outermost advice first').waitFor();
  return { app, page, rates: app.get(Rates), feed: app.get(Feed) };
}

const region = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
const cellsOf = (page: Page, card: string) => region(page, card).locator('tbody tr > *').allInnerTexts();

async function record(page: Page, work: () => unknown) {
  await page.getByLabel('Arguments').check();
  await page.getByLabel('Classes').press('Enter');
  await page.getByText(/^Watching \d+ methods/).waitFor();
  await work();
  await page.getByText(/1 tree so far/).waitFor();
  await page.getByRole('button', { name: 'Stop' }).press('Enter');
  await page.getByText(/the slowest first/).waitFor();
}

it.each([
  ['Express', () => ({})],
  ['Fastify, under a prefix', () => ({ adapter: new FastifyAdapter(), prefix: '/api' })],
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
  await region(page, 'Circuits').getByText('open').waitFor();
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
