// Plays customers of the bank that `npm start` serves, until it is stopped.
import { setTimeout as sleep } from 'node:timers/promises';

const url = process.argv[2] ?? `http://127.0.0.1:${process.env.PORT ?? 3000}`;
const ROUNDS_BETWEEN_OUTAGES = 240;

async function send(path: string, body?: object): Promise<{ id?: number }> {
  const headers = { 'content-type': 'application/json', 'x-user': 'jane' };
  const response = await fetch(url + path, {
    method: body ? 'POST' : 'GET',
    headers,
    body: JSON.stringify(body),
  });
  return (await response.json()) as { id?: number };
}

const upTo = (max: number): number => Math.ceil(Math.random() * max);

try {
  const [own, other] = [
    await send('/accounts', { owner: 'jane' }),
    await send('/accounts', { owner: 'john' }),
  ];
  console.log(`Sending requests to ${url}. Stop with Ctrl+C.`);
  for (let round = 1; ; round++) {
    const requests = Array.from({ length: upTo(4) }, () => send(`/accounts/${own.id}`));
    if (round % 3 === 0) requests.push(send(`/rates/${['USD', 'GBP'][round % 2]}`));
    if (round % 5 === 0) {
      requests.push(send(`/accounts/${own.id}/deposit`, { amount: upTo(90), origin: 'Salary' }));
    }
    if (round % 7 === 0) {
      requests.push(send(`/accounts/${own.id}/transfer`, { to: other.id, amount: upTo(30) }));
    }

    const sinceOutage = (round % ROUNDS_BETWEEN_OUTAGES) - 40;
    if (sinceOutage === 0) console.log('The rate feed fails: its circuit is about to open.');
    if (sinceOutage >= 0 && sinceOutage < 3) requests.push(send('/rates/XTS'));
    if (sinceOutage >= 3 && round % 4 === 0) requests.push(send('/rates/CHF'));
    await Promise.all([...requests, sleep(250)]);
  }
} catch (error) {
  console.error(`No answer from ${url} (${(error as Error).message}). Is "npm start" running?`);
  process.exitCode = 1;
}
