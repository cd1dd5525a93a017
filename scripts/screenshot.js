// Makes the README's picture: serves the example bank, sends it traffic, and records a watch on the inspector's page.
// With a folder as its argument, it puts pictures there too: light and dark, wide and narrow.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchChromium } from '../test/support/chromium.mjs';

const [folder] = process.argv.slice(2);
const children = [];

function start(file, ...args) {
  const options = { env: { ...process.env, PORT: '0' }, stdio: ['ignore', 'pipe', 'ignore'] };
  const child = spawn(
    process.execPath,
    ['--enable-source-maps', `dist/example-app/${file}`, ...args],
    options,
  );
  children.push(child);
  return child;
}

async function serveBank() {
  const { stdout } = start('main.js');
  let url;
  for await (const line of createInterface(stdout)) {
    url ??= /The bank +(\S+)/.exec(line)?.[1];
    const password = /Password +(\S+)/.exec(line)?.[1];
    if (password) return { url, password, log: stdout };
  }
  throw new Error('The bank did not start. Try "npm start".');
}

const browser = await launchChromium();
try {
  const { url, password, log } = await serveBank();
  log.resume();
  const page = await browser.newPage({
    httpCredentials: { username: 'jane', password },
    viewport: { width: 1280, height: 800 },
  });
  // The picture should not name the computer that made it.
  await page.route('**/status', async (route) => {
    const status = await (await route.fetch()).json();
    await route.fulfill({ json: { ...status, process: { ...status.process, host: 'bank-1' } } });
  });
  await page.goto(`${url}/inspector`);
  await page.getByLabel('Classes').fill('Rates, Feed');
  await page.getByLabel('Over, ms').fill('30');
  await page.getByLabel('For, s').fill('8');
  await page.getByRole('button', { name: 'Record' }).click();
  start('traffic.js', url);
  await page.getByText('the slowest first').waitFor();
  await page.getByText('Trouble now').waitFor();
  await page.getByRole('searchbox').fill('rates');
  await page.getByRole('searchbox').blur();
  // Gives the plots more than one bar, and ends before the circuit's trial.
  await sleep(24_000);
  await page.screenshot({ path: 'docs/inspector.png' });

  if (folder) {
    await page.getByRole('searchbox').fill('');
    await page.locator('summary.method').last().click();
    for (const colorScheme of ['light', 'dark']) {
      for (const width of [1280, 390]) {
        await page.emulateMedia({ colorScheme });
        await page.setViewportSize({ width, height: 860 });
        await page.screenshot({ path: `${folder}/${colorScheme}-${width}.png`, fullPage: true });
      }
    }
  }
  await page.unrouteAll({ behavior: 'ignoreErrors' });
} finally {
  await browser.close();
  for (const child of children) child.kill();
}
