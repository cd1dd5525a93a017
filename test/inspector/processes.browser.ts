import { afterAll, expect, it, jest } from '@jest/globals';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { fileURLToPath } from 'node:url';
import type { Page } from 'playwright-core';
import { makeBuilds } from '../redis/support/builds.js';
import { startRedis } from '../redis/support/processes.js';
import { closeLater, until } from '../support/app.js';
import { cellsOf, PASSWORD, record, region, visit } from './browser-support.js';

jest.setTimeout(120_000);
const builds = makeBuilds([]);
afterAll(builds.remove);

/** Starts inspected-process.js. `call` begins a call of a method, if one is named, and gives the circuit's state. */
async function startProcess(options: { ownMethod: string; port?: string; redisPort?: number }) {
  const program = fileURLToPath(new URL('inspected-process.js', import.meta.url));
  const argument = JSON.stringify({ build: builds.current, password: PASSWORD, ...options });
  const child = fork(program, [argument], { execArgv: [] });
  const { close } = closeLater({ close: async () => child.kill('SIGKILL') && once(child, 'exit') });
  const nextMessage = async () => (await once(child, 'message'))[0] as string;
  const url = await nextMessage();
  const call = (method?: string, ...args: unknown[]) => child.send({ method, args }) && nextMessage();
  return { url, pid: child.pid!, call, close, signal: (name: NodeJS.Signals) => child.kill(name) };
}

/** Gives each request to the next process in turn. `seen.refused` counts the answers of a process that was not meant. */
async function startProxy(processes: { url: string }[]) {
  const seen = { refused: 0, statuses: 0 };
  let turn = 0;
  const server = createServer((incoming, outgoing) => {
    const { method, headers, url } = incoming;
    const target = processes[turn++ % processes.length].url + url;
    const forwarded = request(target, { method, headers, agent: false }, (answer) => {
      if (answer.statusCode === 412) seen.refused++;
      if (url!.includes('/status')) seen.statuses++;
      answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers));
    });
    forwarded.on('error', () => (outgoing.headersSent ? outgoing.destroy() : outgoing.writeHead(502).end()));
    outgoing.on('close', () => forwarded.destroy());
    incoming.pipe(forwarded);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  closeLater({ close: () => server.close().closeAllConnections() });
  return { url: `http://127.0.0.1:${(server.address() as any).port}`, seen };
}

const methodsOn = async (page: Page) =>
  (await page.locator('.method .name').allTextContents()).join('').trim();
const pidOn = async (page: Page) => Number(/pid (\d+)/.exec(await page.locator('#process').innerText())![1]);

it('says that it has lost contact, and shows the new advice with a notice after a restart', async () => {
  const first = await startProcess({ ownMethod: 'before' });
  const page = await visit(`${first.url}/inspector`);
  await record(page, () => first.call('fetch'));
  await first.close();
  const trouble = region(page, 'Trouble');
  await trouble.getByText(/^The figures below are [3-9] s old, from /).waitFor();
  expect(await trouble.getByRole('heading').innerText()).toBe('Contact lost');
  expect(await page.title()).toMatch(/^\(no contact\)/);

  const second = await startProcess({ ownMethod: 'after', port: new URL(first.url).port });
  await page.locator('.method', { hasText: 'after' }).waitFor();
  expect([await methodsOn(page), await pidOn(page)]).toEqual(['after fetch settle', second.pid]);
  expect(await trouble.getByRole('heading').innerText()).toBe('All quiet');
  expect(await region(page, 'Notices').innerText()).toMatch(
    new RegExp(`^The app has restarted.*pid ${second.pid} in place of .*pid ${first.pid}\\.\\s+Dismiss$`),
  );
  expect(await page.locator('#watch-origin').innerText()).toMatch(`pid ${first.pid}, which is not on show`);
  await page.getByRole('button', { name: 'Dismiss' }).click();
  expect(await region(page, 'Notices').innerText()).toBe('');
});

it('says why a watch has no trees when the app dies during it', async () => {
  const app = await startProcess({ ownMethod: 'any' });
  const page = await visit(`${app.url}/inspector`);
  await page.getByRole('button', { name: 'Record' }).click();
  await page.getByText(/^Watching/).waitFor();
  await app.close();
  expect(await page.locator('#watch-message.bad').innerText()).toBe('The connection to the app broke.');
});

it('does not call an app quiet that hangs', async () => {
  const app = await startProcess({ ownMethod: 'own' });
  const page = await visit(`${app.url}/inspector`);
  app.signal('SIGSTOP');
  await page.getByText('Contact lost').waitFor({ timeout: 9000 });
  app.signal('SIGCONT');
  await page.getByText('All quiet').waitFor();
  expect(await region(page, 'Notices').innerText()).toBe('');
});

it('shows and steers one process at a time behind a round-robin proxy', async () => {
  const both = await Promise.all(['east', 'central'].map((ownMethod) => startProcess({ ownMethod })));
  const proxy = await startProxy(both);
  const page = await visit(`${proxy.url}/inspector`);
  page.on('dialog', (dialog) => void dialog.accept());
  await region(page, 'Notices').getByText('2 processes answer at this address').waitFor();
  const isFirstShown = (await pidOn(page)) === both[0].pid;
  const [shown, other] = isFirstShown ? both : both.toReversed();
  const [shownMethod, otherMethod] = isFirstShown ? ['east', 'central'] : ['central', 'east'];
  const states = async () => [await shown.call(), await other.call()];
  expect(await methodsOn(page)).toBe(`${shownMethod} fetch settle`);

  await page.getByRole('button', { name: 'Trip feed' }).press('Enter');
  await region(page, 'Trouble').getByText('circuit tripped').waitFor();
  expect(await states()).toEqual(['open', 'closed']);
  expect(proxy.seen.refused).toBeGreaterThan(0);
  const headings = new Set<string>();
  for (const last = proxy.seen.statuses + 4; proxy.seen.statuses < last;) {
    headings.add(`${await pidOn(page)} ${await region(page, 'Trouble').getByRole('heading').innerText()}`);
  }
  expect([...headings]).toEqual([`${shown.pid} Trouble now`]);

  await page.getByRole('button', { name: `pid ${other.pid}` }).click();
  await page.locator('.method', { hasText: otherMethod }).waitFor();
  expect([await pidOn(page), await methodsOn(page)]).toEqual([other.pid, `${otherMethod} fetch settle`]);
  await page.getByText('All quiet').waitFor();
  await record(page, () => Promise.all([shown.call(shownMethod), other.call(otherMethod)]));
  expect(await page.locator('.tree .name').allInnerTexts()).toEqual([`Jobs#${otherMethod}`]);

  await other.close();
  await page.getByText('Contact lost').waitFor();
  await region(page, 'Notices').getByText('another process has taken over').waitFor();
  expect(await pidOn(page)).toBe(shown.pid);
});

it('shows who holds a lock on Redis and who waits for it, in each process, without the key', async () => {
  const redis = await startRedis();
  const [holder, waiter] = await Promise.all(
    ['east', 'central'].map((ownMethod) => startProcess({ ownMethod, redisPort: redis.port })),
  );
  await holder.call('settle', 'account-4711');
  await until(() => redis.command('dbsize') !== '0');
  for (const app of [holder, holder, waiter]) await app.call('settle', 'account-4711');

  let page = await visit(`${holder.url}/inspector`);
  await region(page, 'Trouble')
    .getByText(/^2 waiting up to \d+ s for the lock, held for \d+ s$/)
    .waitFor();
  expect(await cellsOf(page, 'Locks')).toEqual([
    'settlement',
    expect.stringMatching(/^\d+ s$/),
    '2',
    '0',
    '',
  ]);
  expect(await page.content()).not.toContain('account-4711');

  page = await visit(`${waiter.url}/inspector`);
  await region(page, 'Trouble')
    .getByText(/^1 waiting up to \d+ s for the lock, which no running call of this process holds$/)
    .waitFor();
  expect(await cellsOf(page, 'Locks')).toEqual(['settlement', 'not here', '1', '0', '']);

  await page.getByLabel('For, s').fill('3');
  await page.getByRole('button', { name: 'Record' }).click();
  await page.getByText(/^Watching/).waitFor();
  await waiter.call('settle', 'account-4711');
  expect(await page.locator('.event .label').innerText()).toBe('lock-wait settlement unfinished');
  const [call, wait] = await Promise.all(['.bar', '.wait'].map((part) => page.locator(part).boundingBox()));
  expect(wait!.width).toBeGreaterThan(call!.width * 0.8);
});
