import { NestFactory } from '@nestjs/core';
import { Advisor, type AuditRecord } from 'nestjs-advisor';
import { Inspector } from 'nestjs-advisor/inspector';
import { Mailer } from './accounts/mailer.js';
import { AppModule } from './app.module.js';
import { Client } from './demo/client.js';
import { labellingLogger, print, printTree, step } from './demo/output.js';
import { bodyOf, decoratorsOf, optionOf } from './demo/source.js';
import { FlakyFeed } from './rates/flaky-feed.js';

const BANK = 'accounts/bank.service.ts';
const RATES = 'rates/rates.client.ts';

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
await app.listen(0, '127.0.0.1');
app.useLogger(labellingLogger);
const client = new Client(await app.getUrl());

let feedCalls = 0;
app.get(Advisor).before(FlakyFeed, 'fetch', () => void feedCalls++);

/** Asks for a rate, and says how often that reached the feed. `ifNever` is the reason, where it should not. */
async function askRate(currency: string, expected: number, ifNever?: string): Promise<void> {
  feedCalls = 0;
  await client.send(`/rates/${currency}`, expected);
  if ((feedCalls === 0) !== Boolean(ifNever)) {
    throw new Error(`Did not expect ${feedCalls} calls of the feed`);
  }
  print('feed', ifNever ? `not called: ${ifNever}` : `called ${feedCalls} times`);
}

let mails = 0;
app.get(Advisor).before(Mailer, 'send', () => void mails++);

/** Transfers 100 from the first account. Only a transfer that succeeds may send a mail. */
async function transferTo(to: number, expected: number): Promise<void> {
  mails = 0;
  await client.send('/accounts/1/transfer', expected, { body: { to, amount: 100 } });
  if (mails !== (expected === 201 ? 1 : 0)) throw new Error(`Did not expect ${mails} mails`);
  if (mails === 0) print('mail', 'none was sent');
  await client.send('/accounts/1', 200);
}

function showMetrics(series: RegExp): Promise<void> {
  return client.send('/metrics', 200, {
    show: (text) => text.split('\n').filter((line) => series.test(line)),
  });
}

console.log(`
Advice is code that runs before, after or around a method. This tour sends requests to a small bank.
Each step quotes the decorators that it is about, from example-app/src, and shows what they do.
The warnings and errors are part of the tour.`);

try {
  step('Log a call and its result', decoratorsOf(BANK, 'open'));
  await client.send('/accounts', 201, { body: { owner: 'jane' } });

  step(
    'Log and save a class that has no decorators, by naming it from outside. The log masks the IBAN',
    optionOf('app.module.ts', 'pointcuts'),
    decoratorsOf('accounts/account.store.ts', 'save'),
  );
  await client.send('/accounts/1/deposit', 201, {
    body: { amount: 40, origin: 'Jane Doe, DE89370400440532013000' },
  });

  step(
    "Count the money and warn of a large amount, with the app's own advice",
    decoratorsOf(BANK, 'deposit', 'Advise'),
  );
  await client.send('/accounts/1/deposit', 201, { body: { amount: 260, origin: 'Salary' } });
  await client.send('/turnover', 200);

  step('Refuse a stranger before the method runs', decoratorsOf(BANK, 'withdraw', 'OwnerOnly'));
  await client.send('/accounts/1/withdraw', 403, { body: { amount: 50 }, user: 'john' });

  step(
    'Roll back a transfer that fails halfway: the balance is still 300, and no mail goes out',
    optionOf('app.module.ts', 'transactions'),
    bodyOf(BANK, 'transfer'),
  );
  await transferTo(99, 404);

  step('Send the mail once a transfer has committed');
  await client.send('/accounts', 201, { body: { owner: 'john' }, user: 'john' });
  await transferTo(2, 201);

  step(
    'Audit every call, also the refused and the rolled-back one. The top decorator is the outermost',
    decoratorsOf(BANK, 'transfer'),
  );
  const summarise = ({ actor, action, args, outcome, transaction }: AuditRecord): string =>
    JSON.stringify({ actor, action, args, outcome, transaction });
  await client.send('/audit', 200, { show: (text) => (JSON.parse(text) as AuditRecord[]).map(summarise) });

  step(
    'When advice itself fails, the log gets the details and the client only an id',
    decoratorsOf(BANK, 'statement', 'Advise'),
  );
  await client.send('/accounts/1/statement', 500, { body: {} });

  step(
    'Retry a feed of exchange rates that first fails and then hangs',
    decoratorsOf(RATES, 'rateOf', 'Retryable', 'TimeLimited'),
  );
  const watch = app.get(Inspector).watch({ classes: /^Rates|Feed$/ }, { max: 1 });
  await askRate('USD', 200);

  step('See where that request spent its time. The inspector was watching, and needs no decorator');
  (await watch).forEach((tree) => printTree(tree));

  step('Ask again, and the cache answers', decoratorsOf(RATES, 'rateOf', 'Cacheable'));
  await askRate('USD', 200, 'CACHE HIT');

  step(
    'Stop calling a feed that stays down, after two failed requests',
    decoratorsOf(RATES, 'rateOf', 'CircuitBreaker'),
  );
  await askRate('XTS', 502);
  await askRate('XTS', 502);
  await askRate('XTS', 503, 'the circuit breaker refused');

  step("Answer with yesterday's rate in the meantime", decoratorsOf(RATES, 'rateOf', 'Fallback'));
  await askRate('CHF', 200, 'the fallback answered');

  step('The log has told of the outage, and so do the metrics, with no further decorator. State 2 is open');
  await showMetrics(/^advisor_(events_total.*"RatesClient"|circuit_state)/);

  step(
    'Count the calls of every method in a class, for Prometheus',
    decoratorsOf(BANK, 'Bank', 'Measurable'),
  );
  await showMetrics(/^advisor_method_calls/);

  console.log('\nThat is the tour. To use this in your own app, read docs/getting-started.md.');
} finally {
  await app.close();
}
