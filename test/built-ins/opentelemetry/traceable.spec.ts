import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { context, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { CallTracer, OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import { bootWith, fail, sleep } from '../../support/app.js';
import { KINDS, methodOf, never } from '../../support/kinds.js';

beforeAll(() => void context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
afterAll(() => context.disable());

function sdk(options = {}) {
  const exporter = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  return {
    spans: () => exporter.getFinishedSpans(),
    imports: [OtelAdviceModule.forRoot({ tracerProvider, ...options })],
  };
}

async function traced(kind, options = {}, moduleOptions = {}) {
  const { spans, imports } = sdk(moduleOptions);
  return { spans, ...(await methodOf(kind, [Traceable(options)], [], { imports })) };
}

describe.each(KINDS)('@Traceable on a %s method', (kind) => {
  it('makes nested calls children, also when calls overlap', async () => {
    const { call, spans } = await traced(
      kind,
      {},
      { traceable: { attributes: ({ args }) => ({ label: args[1] }) } },
    );
    const child = (name) => call(() => 1, `child of ${name}`);
    await Promise.all(
      ['a', 'b'].map((name) =>
        call(() => (kind === 'sync' ? child(name) : sleep(2).then(() => child(name))), name),
      ),
    );
    const labelOf = (id) => spans().find((span) => span.spanContext().spanId === id)?.attributes.label;
    expect(
      spans()
        .map((span) => `${span.attributes.label} < ${labelOf(span.parentSpanContext?.spanId)}`)
        .sort(),
    ).toEqual([...['a < undefined', 'b < undefined', 'child of a < a', 'child of b < b']]);
  });

  it('records the result, or the error without its secrets', async () => {
    const { call, spans } = await traced(kind, { name: 'work', resultAttributes: (result) => ({ result }) });
    await call(() => 5);
    await expect(call(() => fail(new TypeError('bad hunter2')), { password: 'hunter2' })).rejects.toThrow(
      'hunter2',
    );
    expect(spans()).toMatchObject([
      {
        name: 'work',
        attributes: { result: 5, 'code.function.name': 'Subject.run' },
        status: { code: SpanStatusCode.UNSET },
      },
      {
        attributes: { 'error.type': 'TypeError' },
        status: { code: SpanStatusCode.ERROR, message: 'bad [REDACTED]' },
      },
    ]);
    expect(spans()[1].events).toHaveLength(1);
    expect(JSON.stringify(spans()[1].events)).not.toContain('hunter2');
  });

  it('reports its own faults, ends the span, and never fails the call', async () => {
    const { call, spans, errors } = await traced(kind, {
      attributes: () => fail(),
      resultAttributes: () => fail(),
    });
    expect([await call(() => 1), spans().length, errors.length]).toEqual([1, 1, 2]);
  });
});

describe('@Traceable', () => {
  it('gives each subscription a span, which ends on unsubscribe and does not leak to the subscriber', async () => {
    const { it: subject, spans } = await traced('Observable');
    const result = subject.run(never);
    const [first, second] = [result.subscribe(), result.subscribe()];
    first.unsubscribe();
    expect(spans()).toHaveLength(1);
    second.unsubscribe();
    expect(new Set(spans()).size).toBe(2);
    expect(
      await new Promise((resolve) => subject.run(() => 1).subscribe(() => resolve(trace.getActiveSpan()))),
    ).toBeUndefined();
  });

  it.each(['sync', 'async'])(
    'stays active in a %s generator until it ends, from a pointcut too',
    async (method) => {
      class Pages {
        read() {}
        *sync() {
          yield 1;
          this.read();
        }
        async *async() {
          yield await 1;
          this.read();
        }
      }
      const { spans, imports } = sdk();
      const { it: pages } = await bootWith(Pages, [], {
        imports,
        options: { pointcuts: [{ advice: CallTracer, classes: [Pages] }] },
      });
      for await (const _page of pages[method]()) expect(spans()).toEqual([]);
      const [child, parent] = spans();
      expect([parent.name, child.parentSpanContext?.spanId]).toEqual([
        `Pages.${method}`,
        parent.spanContext().spanId,
      ]);
    },
  );

  it('refuses bad options', async () => {
    await expect(traced('sync', { attributes: { a: 1 } })).rejects.toThrow(
      /Subject#run.*"attributes" must be a function/,
    );
  });
});

it('uses the global provider, also one that is registered late or replaced', async () => {
  const { call } = await methodOf('sync', [Traceable()], [], { imports: [OtelAdviceModule.forRoot()] });
  await call(() => 1);
  for (const exporter of [new InMemorySpanExporter(), new InMemorySpanExporter()]) {
    trace.setGlobalTracerProvider(
      new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
    );
    await call(() => 1);
    trace.disable();
    expect(exporter.getFinishedSpans()).toHaveLength(1);
  }
});
