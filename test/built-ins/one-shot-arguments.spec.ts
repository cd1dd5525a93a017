import { describe, expect, it } from '@jest/globals';
import { Controller, Post, Req, Res } from '@nestjs/common';
import { handleAll, retry } from 'cockatiel';
import { Retryable } from 'nestjs-advisor';
import { ResilienceAdviceModule, Resilient } from 'nestjs-advisor/resilience';
import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { fail, rejectionOf, serve } from '../support/app.js';
import { methodOf, WAITING_KINDS } from '../support/kinds.js';

const nodeStream = () => Readable.from(['a', 'b']);
const webStream = () => new Blob(['ab']).stream();
async function* chunks() {
  yield 'a';
}

class Command {
  constructor(readonly input: object) {}
}

const failingOnce = (read: () => unknown) => {
  let runs = 0;
  return async () => {
    await read();
    return ++runs === 1 ? fail(new Error('first')) : 'again';
  };
};

describe.each(WAITING_KINDS)('on a %s method', (kind) => {
  describe.each([
    ['Retryable', () => Retryable({ delayMs: 0 })],
    ['Resilient', () => Resilient(retry(handleAll, { maxAttempts: 2 }))],
  ])('%s', (name, decorator) => {
    const start = () => methodOf(kind, [decorator()], [], { imports: [ResilienceAdviceModule.forRoot()] });

    it('gives the first error once an argument has been read, and warns once', async () => {
      const { call, logs } = await start();
      const cases: [() => any, (value) => unknown][] = [
        [nodeStream, text],
        [() => new PassThrough(), (stream) => void stream.pipe(new PassThrough())],
        [nodeStream, (stream) => stream.destroy()],
        [webStream, text],
        [webStream, (stream) => stream.getReader()],
        [webStream, (stream) => stream.cancel()],
        [() => new Response('ab'), (response) => response.text()],
        [chunks, text],
        [() => [1].values(), (iterator) => iterator.next()],
      ];
      const places = [
        (body) => body,
        (body) => ({ body }),
        (body) => [body],
        (body) => ({ files: [body] }),
        (content) => ({
          rows: Array.from({ length: 6000 }, () => ({})),
          mail: { attachments: [{ content }] },
        }),
        (body) => new Map([['a', new Set([[body]])]]),
        (Body) => new Command({ Body }),
      ];
      for (const [make, read] of cases) {
        for (const place of places) {
          const value = make();
          await expect(
            call(
              failingOnce(() => read(value)),
              place(value),
            ),
          ).rejects.toThrow('first');
        }
      }
      expect(logs.at('warn')).toEqual([expect.stringContaining(`${name} did not repeat Subject#run`)]);
    });

    it('repeats while nothing has been used up, and runs no getter', async () => {
      const { call, logs } = await start();
      const form = new FormData();
      form.set('file', new Blob(['ab']));
      const lazy = { enumerable: true, get: () => fail() };
      const entity: any = Object.defineProperties({}, { lazy, pipe: lazy, bodyUsed: lazy });
      entity.self = { entity };
      const trapped = new Proxy({}, new Proxy({}, { get: () => fail() }));
      const logger = Object.assign(new PassThrough().resume(), { warn() {} });
      const client = new (class {
        wire = nodeStream().resume();
        sendCommand() {}
      })();
      const pages = { [Symbol.asyncIterator]: chunks };
      const args = [
        nodeStream(),
        webStream(),
        new Response('ab'),
        form,
        Buffer.from('ab'),
        new Set(),
        entity,
        { context: { logger, client, trapped, heir: Object.create(trapped) } },
        pages,
      ];
      expect([
        await call(
          failingOnce(() => text(pages)),
          ...args,
        ),
        logs.at('warn'),
      ]).toEqual(['again', []]);
    });
  });

  it('Retryable notices a stream that is read during the wait', async () => {
    const stream = nodeStream();
    const { call } = await methodOf(kind, [Retryable({ delayMs: 5, onRetry: () => stream.resume() })]);
    expect(
      (
        await rejectionOf(
          call(
            failingOnce(() => 0),
            stream,
          ),
        )
      ).message,
    ).toBe('first');
  });
});

it('repeats a handler whose request had been parsed before the call', async () => {
  const work = failingOnce(() => 0);
  @Controller()
  class Routes {
    @Post() @Retryable({ delayMs: 0 }) async post(@Req() _request, @Res({ passthrough: true }) _response) {
      return work();
    }
  }
  const { get } = await serve([], { controllers: [Routes] });
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"a":1}' };
  expect((await get('/', init)).body).toBe('again');
});

it.each([
  ['parsed by Express', (req) => ({ req: Object.assign(req, { body: { a: 1 } }) }), 'again'],
  [
    'parsed as empty by Express 4',
    (req) => ({ req: Object.assign(req, { body: {}, _body: true }) }),
    'again',
  ],
  ['parsed by multer', (req) => ({ req: Object.assign(req, { body: Object.create(null) }) }), 'again'],
  ['parsed by Fastify', (raw) => ({ req: { raw, body: { a: 1 } } }), 'again'],
  ['not parsed', (req) => ({ req, body: 'a note' }), 'first'],
  ['not parsed by Express 4', (req) => ({ req: Object.assign(req, { body: {} }) }), 'first'],
  ['passed on by Fastify', (raw) => ({ raw, body: raw }), 'first'],
] as [string, (request) => object, string][])(
  'a request inside an argument, %s',
  async (_, wrap, outcome) => {
    const request = new IncomingMessage(new Socket());
    request.push(null);
    const { call } = await methodOf('Promise', [Retryable({ delayMs: 0 })]);
    const work = failingOnce(() => request.readableEnded || text(request));
    expect(await call(work, { context: wrap(request) }).catch(({ message }) => message)).toBe(outcome);
  },
);
