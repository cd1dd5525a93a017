import { afterAll, afterEach, beforeAll, expect } from '@jest/globals';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { closeLater } from '../support/app.js';
import { launchChromium } from '../support/chromium.mjs';

export const PASSWORD = 'correct horse battery';

let browser: Browser;
/** What a page has done wrong: an error, a breach of its policy, or a request to another host. */
const faults: string[] = [];
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser.close());
afterEach(() => expect(faults.splice(0)).toEqual([]));

/** Opens the inspector's page, and waits until it has its list of advice. */
export async function visit(url: string, options: BrowserContextOptions = {}) {
  const httpCredentials = { username: 'ada', password: PASSWORD };
  const page = await closeLater(await browser.newContext({ httpCredentials, ...options })).newPage();
  const { origin } = new URL(url);
  page.setDefaultTimeout(20_000);
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => /Content Security|Trusted/.test(line.text()) && faults.push(line.text()));
  page.on('request', (request) => request.url().startsWith(origin) || faults.push(request.url()));
  await page.goto(url);
  await page.getByText('outermost advice first').waitFor();
  return page;
}

export const region = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
export const cellsOf = (page: Page, card: string) =>
  region(page, card).locator('tbody tr > *').allInnerTexts();

/** Watches while `work` makes one tree. */
export async function record(page: Page, work: () => unknown) {
  await page.getByLabel('Arguments').check();
  await page.getByLabel('Classes').press('Enter');
  await page.getByText(/^Watching \d+ method/).waitFor();
  await work();
  await page.getByText(/1 tree so far/).waitFor();
  await page.getByRole('button', { name: 'Stop' }).press('Enter');
  await page.getByText(/the slowest first/).waitFor();
}
