import { describe, expect, it } from '@jest/globals';
import { HttpService } from '@nestjs/axios';
import axios from 'axios';
import { CallTimeoutError, currentSignal, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import { CircuitBreaker, CircuitOpenError, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { defer, lastValueFrom, Observable } from 'rxjs';
import { bootWith, failureOf } from './support/app';
import { answering, startHttp } from './support/http';

const CLIENTS = {
  axios: [Promise, (url) => axios.get(url, { proxy: false, signal: currentSignal() })],
  '@nestjs/axios': [Observable, (url) => new HttpService(axios.create({ proxy: false })).get(url)],
  fetch: [Promise, (url) => fetch(url, { signal: currentSignal() })],
  'fetch in an Observable': [Observable, (url) => defer(() => fetch(url, { signal: currentSignal() }))],
} as const;

/** Boots a method that asks a server, which gives these answers in turn and then repeats the last. */
async function clientOf(name, decorators, answers, options = {}) {
  const requests: number[] = [];
  const url = await startHttp((request, response) => {
    const answer = answers[Math.min(requests.push(Date.now()), answers.length) - 1];
    (typeof answer === 'number' ? answering(answer, requests.length) : answer)(request, response);
  });
  const [returnType, get] = CLIENTS[name];
  class Client {
    get() {
      return get(url);
    }
  }
  const { prototype } = Client;
  const all = [...decorators, Reflect.metadata('design:returntype', returnType)];
  const descriptor = Object.getOwnPropertyDescriptor(prototype, 'get');
  Object.defineProperty(prototype, 'get', Reflect.decorate(all, prototype, 'get', descriptor));
  const { it: client, ...booted } = await bootWith(Client, [], {
    options,
    imports: [ResilienceAdviceModule.forRoot()],
  });
  const call = () => (returnType === Promise ? client.get() : lastValueFrom(client.get()));
  const status = async () => (await call().catch((error) => error.response)).status;
  return { ...booted, call, status, requests };
}

const retried = (options = {}) => [Retryable({ http: true, delayMs: 1, ...options })];
const busy = (retryAfter) => answering(429, 'busy', { 'retry-after': retryAfter });

describe.each(Object.keys(CLIENTS))('@Retryable({ http: true }) with %s', (name) => {
  it.each([
    [400, 1],
    [404, 1],
    [408, 3],
    [429, 3],
    [500, 3],
    [503, 3],
  ])('gives the caller a %i after %i requests', async (answer, count) => {
    const { status, requests } = await clientOf(name, retried(), [answer]);
    expect([await status(), requests.length]).toEqual([answer, count]);
  });

  it('gets through a dropped connection and a 503', async () => {
    const { status } = await clientOf(name, retried(), [(request) => request.socket.destroy(), 503, 200]);
    expect(await status()).toBe(200);
  });

  it('can be the default of the app', async () => {
    const options = { retryable: { http: true, delayMs: 1 } };
    const { status, requests } = await clientOf(name, [Retryable()], [503, 404, 200], options);
    expect([await status(), requests.length]).toEqual([404, 2]);
  });

  it('waits for a Retry-After in seconds', async () => {
    const { status, requests } = await clientOf(name, retried({ jitter: true }), [busy('1'), 200]);
    expect(await status()).toBe(200);
    expect(requests[1] - requests[0]).toBeGreaterThanOrEqual(990);
  });

  it('waits for a Retry-After that is a date', async () => {
    const answers: any[] = [];
    const { status, requests } = await clientOf(name, retried(), answers);
    const date = new Date(Date.now() + 1200).toUTCString();
    answers.push(busy(date), 200);
    expect(await status()).toBe(200);
    expect(requests[1]).toBeGreaterThanOrEqual(Date.parse(date) - 10);
  });

  it.each([
    ['31', 1],
    ['99999999999999999999', 1],
    ['Fri, 01 Jan 2100 00:00:00 GMT', 1],
    ['Friday, 01-Jan-49 00:00:00 GMT', 1],
    ['Fri Jan  1 00:00:00 2100', 1],
    ['Thu, 01 Jan 1970 00:00:00 GMT', 3],
    ['0', 3],
    ['-5', 3],
    ['soon', 3],
    ['', 3],
  ])('meets "Retry-After: %s" with %i requests in all', async (header, count) => {
    const { status, requests } = await clientOf(name, retried(), [busy(header)]);
    expect([await status(), requests.length]).toEqual([429, count]);
  });

  it('stops waiting for Retry-After when the app closes', async () => {
    const onRetry = () => void setImmediate(() => app.close());
    const { app, status, requests } = await clientOf(name, retried({ onRetry }), [busy('30')]);
    expect([await status(), requests.length]).toEqual([429, 1]);
  });

  it('drops the request at a time limit, and warns of nothing', async () => {
    const closed: unknown[] = [];
    const hang = (_, response) => closed.push(once(response, 'close'));
    const { call, logs } = await clientOf(
      name,
      [...retried({ attempts: 2 }), TimeLimited({ ms: 300 })],
      [hang],
    );
    expect(await failureOf(call)).toBeInstanceOf(CallTimeoutError);
    await Promise.all(closed);
    await sleep(10);
    expect(logs.at('warn')).toEqual([]);
  });
});

describe.each(['fetch', 'fetch in an Observable'])('a Response of %s', (name) => {
  it('has its body released if it is retried, and the last one can be read', async () => {
    const closed: unknown[] = [];
    const endless = (_, response) => (
      closed.push(once(response, 'close')),
      response.writeHead(503).write('…')
    );
    const seen: any[] = [];
    const { call } = await clientOf(name, retried({ onRetry: (response) => seen.push(response) }), [
      endless,
      endless,
      503,
    ]);
    expect(await (await call()).json()).toBe(3);
    expect(seen.map(({ status, bodyUsed }) => [status, bodyUsed])).toEqual([
      [503, true],
      [503, true],
    ]);
    await Promise.all(closed);
  });

  it('can be read if the call gives up at once', async () => {
    const { call } = await clientOf(name, retried({ maxDelayMs: 500 }), [busy('1')]);
    expect(await (await call()).json()).toBe('busy');
  });

  it('is given to `when` and `delayMs`, and `onRetry` may read it', async () => {
    const seen: unknown[] = [];
    const options = {
      when: ({ status }) => status === 503,
      delayMs: ({ status }) => (seen.push(status), 1),
      onRetry: (response) => seen.push(response.json()),
    };
    const { status } = await clientOf(name, retried(options), [503, 500, 200]);
    expect([await status(), await Promise.all(seen)]).toEqual([500, [1, 503]]);
  });

  it('is a result to a breaker, and to a retry without the option', async () => {
    const { status, requests } = await clientOf(name, [CircuitBreaker({ failures: 1 }), Retryable()], [503]);
    expect([await status(), await status(), requests.length]).toEqual([503, 503, 2]);
  });
});

describe.each(['axios', '@nestjs/axios'])('an error of %s', (name) => {
  it('is retried whatever its status and Retry-After without the option', async () => {
    const { status, requests } = await clientOf(name, [Retryable({ delayMs: 1 })], [404, busy('3600'), 200]);
    expect([await status(), requests.length]).toEqual([200, 3]);
  });

  it('opens a circuit only with a run of 5xx, which a 4xx ends', async () => {
    const answers = [404, 404, 404, 500, 404, 500, 500];
    const { call, status } = await clientOf(name, [CircuitBreaker({ failures: 2 })], answers);
    for (const answer of answers) expect(await status()).toBe(answer);
    expect(await failureOf(call)).toBeInstanceOf(CircuitOpenError);
  });

  it('is answered by @Fallback unless it is a 4xx', async () => {
    const { call, status } = await clientOf(name, [Fallback({ use: () => 'spare' })], [404, 500]);
    expect([await status(), await call()]).toEqual([404, 'spare']);
  });
});
