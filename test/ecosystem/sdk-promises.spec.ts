import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Auditable, Fallback, Loggable, Retryable, TimeLimited } from 'nestjs-advisor';
import { CircuitBreaker, CircuitOpenError, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { errAsync, ok, okAsync, ResultAsync, safeTry } from 'neverthrow';
import { setTimeout as sleep } from 'node:timers/promises';
import OpenAI, { APIPromise } from 'openai';
import Stripe from 'stripe';
import { bootWith, failureOf } from './support/app';
import { answering, startHttp } from './support/http';

/** Boots a class with this advice and a method, not `async`, that returns what `make` gives. */
async function advised(decorator) {
  @Injectable()
  @decorator
  class Client {
    call(make) {
      return make();
    }
  }
  const { it: client, ...seen } = await bootWith(Client);
  return { ...seen, call: <T>(make: () => T): T => client.call(make) };
}

const openAiAt = (baseURL) => new OpenAI({ baseURL, apiKey: 'test', maxRetries: 0 });

describe.each([
  ['Loggable', () => Loggable({ result: true })],
  ['Auditable', () => Auditable()],
  ['Retryable', () => Retryable()],
  ['TimeLimited', () => TimeLimited({ ms: 20_000 })],
  ['Fallback', () => Fallback({ use: () => null })],
])('under %s', (_, decorator) => {
  it("Stripe's list can be read page by page", async () => {
    const url = await startHttp((request, response) => {
      const isFirst = !request.url!.includes('starting_after');
      answering(200, { object: 'list', data: [{ id: isFirst ? 'a' : 'b' }], has_more: isFirst })(
        request,
        response,
      );
    });
    const stripe = new Stripe('sk_test_1', {
      host: '127.0.0.1',
      port: new URL(url).port,
      protocol: 'http',
      maxNetworkRetries: 0,
    });
    const { call } = await advised(decorator());
    const list = () => call(() => stripe.customers.list());

    const ids: string[] = [];
    for await (const { id } of list()) ids.push(id);
    expect(ids).toEqual(['a', 'b']);
    expect(await list().autoPagingToArray({ limit: 5 })).toHaveLength(2);
    expect((await list()).data).toHaveLength(1);
  });

  it("openai's call gives its data, its response, or both", async () => {
    const openai = openAiAt(await startHttp(answering(200, { id: 'small' }, { 'x-request-id': 'r1' })));
    const { call } = await advised(decorator());
    const model = () => call(() => openai.models.retrieve('small'));

    expect(await model()).toEqual({ id: 'small' });
    expect(await model().withResponse()).toMatchObject({ data: { id: 'small' }, request_id: 'r1' });
    expect(await (await model().asResponse()).json()).toEqual({ id: 'small' });
    const early = model();
    await sleep(100);
    expect(await (await early.asResponse()).json()).toEqual({ id: 'small' });
  });

  it("neverthrow's ResultAsync can be chained", async () => {
    const { call } = await advised(decorator());
    const two = () => call(() => okAsync(2));
    expect(two()).toBeInstanceOf(ResultAsync);
    expect(
      await two()
        .andThen((n) => two().map((m) => n * m))
        .unwrapOr(0),
    ).toBe(4);
    expect(await call(() => errAsync('no')).match(String, (error) => `failed: ${error}`)).toBe('failed: no');
    expect(
      await safeTry(async function* () {
        return ok(1 + (yield* two()));
      }),
    ).toEqual(ok(3));
  });
});

it('a ResultAsync that nobody awaits is audited', async () => {
  const { call, records } = await advised(Auditable());
  call(() => ResultAsync.fromSafePromise(sleep(5)));
  expect(records).toEqual([]);
  await sleep(50);
  expect(records).toMatchObject([{ outcome: 'success' }]);
});

it("withResponse gives the response of a retry's last attempt", async () => {
  let requests = 0;
  const url = await startHttp((request, response) =>
    answering(++requests < 3 ? 503 : 200, { id: 'small' })(request, response),
  );
  const { call, logs } = await advised(Retryable({ delayMs: 1 }));
  const { response } = await call(() => openAiAt(url).models.retrieve('small')).withResponse();
  expect([response.status, requests, logs.at('error')]).toEqual([200, 3, []]);
});

it('a method that is declared to return a ResultAsync or an APIPromise can have a circuit', async () => {
  const openai = openAiAt(await startHttp(answering(200, { id: 'small' })));
  @Injectable()
  class Client {
    @CircuitBreaker({ failures: 1, whenResult: (result: any) => result.isErr() })
    save(): ResultAsync<never, string> {
      return errAsync('down');
    }
    @CircuitBreaker()
    model(): APIPromise<unknown> {
      return openai.models.retrieve('small');
    }
  }
  const { it: client } = await bootWith(Client, [], { imports: [ResilienceAdviceModule.forRoot()] });
  expect((await client.model().withResponse()).data).toEqual({ id: 'small' });
  expect(await client.save().unwrapOr('failed')).toBe('failed');
  expect(await failureOf(() => client.save())).toBeInstanceOf(CircuitOpenError);
});
