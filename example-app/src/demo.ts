import { NestFactory } from '@nestjs/core';
import type { AuditRecord } from 'nestjs-advisor';
import { AppModule } from './app.module.js';

interface Request {
  body?: object;
  user?: string;
  /** Picks what is worth printing from a long answer. */
  show?: (text: string) => string[];
}

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
await app.listen(0, '127.0.0.1');
const url = await app.getUrl();
const printLog = (message: unknown): void => console.log(`    log  ${String(message)}`);
app.useLogger({ log: printLog, warn: printLog, error: printLog });

async function send(
  path: string,
  expected: number,
  { body, user = 'jane', show }: Request = {},
): Promise<void> {
  const method = body ? 'POST' : 'GET';
  console.log(`  ${method} ${path}${body ? ` ${JSON.stringify(body)} as ${user}` : ''}`);
  const headers = { 'content-type': 'application/json', 'x-user': user };
  const response = await fetch(url + path, { method, headers, body: JSON.stringify(body) });
  const text = await response.text();
  const retryAfter = response.headers.get('retry-after');
  for (const line of show?.(text) ?? [text]) console.log(`    ${response.status}  ${line}`);
  if (retryAfter) console.log(`         Retry-After: ${retryAfter}`);
  if (response.status !== expected) throw new Error(`Expected ${expected} from ${path}`);
}

const heading = (text: string): void => console.log(`\n${text}`);

try {
  heading('@Loggable logs a call and its result');
  await send('/accounts', 201, { body: { owner: 'jane' } });

  heading(
    "A pointcut logs the plain Account, an @After callback saves it, and the app's own advice counts the money",
  );
  await send('/accounts/1/deposit', 201, {
    body: { amount: 300, origin: 'Jane Doe, DE89370400440532013000' },
  });
  await send('/turnover', 200);

  heading('An authorising before hook refuses a stranger');
  await send('/accounts/1/withdraw', 403, { body: { amount: 50 }, user: 'john' });

  heading('A transfer fails halfway, and the transaction advice rolls the withdrawal back');
  await send('/accounts/1/transfer', 404, { body: { to: 99, amount: 100 } });
  await send('/accounts/1', 200);

  heading('The audit trail has all three calls, the rolled-back one included');
  const summarise = ({ actor, action, args, outcome }: AuditRecord): string =>
    JSON.stringify({ actor, action, args, outcome });
  await send('/audit', 200, { show: (text) => (JSON.parse(text) as AuditRecord[]).map(summarise) });

  heading('A hook fails: the log gets the details, and the client only an id');
  await send('/accounts/1/statement', 500, { body: {} });

  heading(
    'The rate feed fails, then hangs: retry and a time limit get through, and the cache answers next time',
  );
  await send('/rates/USD', 200);
  await send('/rates/USD', 200);

  heading('When it stays down, the circuit opens');
  for (const status of [502, 502, 503]) await send('/rates/XTS', status);

  heading("@Fallback answers with yesterday's rate, where there is one");
  await send('/rates/CHF', 200);

  heading('@Measurable has counted every call to the bank');
  await send('/metrics', 200, {
    show: (text) => text.split('\n').filter((line) => line.startsWith('advisor_method_calls')),
  });
} finally {
  await app.close();
}
