import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { context, SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { Advise } from 'nestjs-advisor';
import { OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import { adviceWith, bootWith, deferred, fail, rejectionOf, sleep } from '../../support/app.js';
import { KINDS, methodOf } from '../../support/kinds.js';

beforeAll(() => void context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
afterAll(() => context.disable());

function sdk(options = {}) {
  const exporter = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const spans = () => exporter.getFinishedSpans();
  return {
    spans,
    eventsBySpan: () => spans().map(({ events }) => events.map(({ name, attributes }) => [name, attributes])),
    tracer: tracerProvider.getTracer('app'),
    imports: [OtelAdviceModule.forRoot({ tracerProvider, ...options })],
  };
}

/** Emits the call's third argument as the details. */
const Reports = adviceWith({ after: ({ emit, args }) => emit('checked', args[2]) });

class Shop {
  @Traceable()
  async traced(work) {
    return work();
  }
  @Advise(Reports)
  check(..._args) {}
}

describe('events under @Traceable', () => {
  it.each(KINDS)("are on the span of their own %s call, without that call's secrets", async (kind) => {
    const { imports, eventsBySpan } = sdk({ events: false });
    const { call } = await methodOf(kind, [Traceable(), Advise(Reports)], [Reports], { imports });
    const error = new TypeError('bad hunter2');
    const details = {
      error,
      note: 'not hunter2',
      token: 'abc12345',
      tries: 2,
      isLast: true,
      ids: [1],
      no: null,
    };
    await Promise.all([call(() => sleep(2), { password: 'hunter2' }, details), call(() => sleep(20))]);
    const own = { 'code.function.name': 'Subject.run' };
    const masked = { note: 'not [REDACTED]', token: '[REDACTED]', tries: 2, isLast: true, ids: '[1]' };
    const failure = { 'error.type': 'TypeError', 'exception.message': 'bad [REDACTED]' };
    expect(eventsBySpan()).toEqual([[['checked', { ...own, ...masked, ...failure }]], [['checked', own]]]);
  });

  it("of a nested call with no span are on the caller's span, without their texts", async () => {
    const { imports, eventsBySpan } = sdk();
    const { it: shop } = await bootWith(Shop, [Reports], { imports });
    const details = { error: new TypeError('bad hunter2'), note: 'hunter2', tries: 2 };
    await shop.traced(() => shop.check({ password: 'hunter2' }, 0, details));
    expect(eventsBySpan()).toEqual([
      [['checked', { 'code.function.name': 'Shop.check', 'error.type': 'TypeError', tries: 2 }]],
    ]);
  });

  it("are not on somebody else's span, on another app's, or on one that has ended", async () => {
    const { imports, eventsBySpan, tracer } = sdk();
    const { it: shop, logs } = await bootWith(Shop, [Reports], { imports });
    const { it: otherShop } = await bootWith(Shop, [Reports], { imports: sdk().imports });
    tracer.startActiveSpan('request', (span) => {
      shop.check();
      span.end();
    });
    await shop.traced(() => otherShop.check());
    const late = deferred();
    await shop.traced(() => void setTimeout(() => late.resolve(shop.check())));
    await late.promise;
    expect([eventsBySpan(), logs.at('error')]).toEqual([[[], [], []], []]);
  });
});

describe.each(KINDS)('kind and isError on a %s method', (kind) => {
  async function traced(options) {
    const { imports, spans } = sdk();
    return { spans, ...(await methodOf(kind, [Traceable(options)], [], { imports })) };
  }

  it('set the kind, and keep the error status off the failures that are no errors', async () => {
    const isError = (error) => !(error instanceof NotFoundException);
    const { call, spans } = await traced({ kind: SpanKind.CLIENT, isError });
    for (const error of [new NotFoundException(), new TypeError()]) {
      expect(await rejectionOf(call(() => fail(error)))).toBe(error);
    }
    expect(
      spans().map((span) => [span.kind, span.status.code, span.attributes['error.type'], span.events.length]),
    ).toEqual([
      [SpanKind.CLIENT, SpanStatusCode.UNSET, undefined, 1],
      [SpanKind.CLIENT, SpanStatusCode.ERROR, 'TypeError', 1],
    ]);
  });

  it.each([() => fail(), () => Promise.reject(new Error())])(
    'report an isError that fails, and set the status',
    async (isError) => {
      const { call, spans, errors } = await traced({ isError });
      await expect(call(() => fail(new Error('own')))).rejects.toThrow('own');
      expect([spans()[0].kind, spans()[0].status.code, errors.length]).toEqual([
        SpanKind.INTERNAL,
        SpanStatusCode.ERROR,
        1,
      ]);
    },
  );

  it.each([{ kind: 'CLIENT' }, { kind: 9 }, { isError: async () => true }])('refuse %j', async (options) => {
    await expect(traced(options)).rejects.toThrow(/Subject#run.*"(kind|isError)" must be/);
  });
});
