import { describe, expect, jest, test } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Loggable } from 'nestjs-advisor';
import { bootWith } from './support/app';
import { startNestJson, startPino, startWinston } from './support/loggers';

// Where each logger keeps the parts of an entry, and its name for Nest's `log` level.
const PINO = {
  info: 'info',
  text: (entry) => entry.msg,
  fields: (entry) => entry,
  stack: (entry) => entry.err?.stack,
};
const WINSTON = {
  info: 'info',
  text: (entry) => entry.message,
  fields: (entry) => entry,
  // nest-winston puts the stack in a list.
  stack: (entry) => [entry.stack].flat()[0],
};
const NEST = {
  info: 'log',
  text: (entry) => entry.message,
  fields: (entry) => entry.message,
  stack: (entry) => entry.stack,
};

const LOGGERS = [
  { name: 'nestjs-pino', start: startPino, ...PINO },
  { name: 'nest-winston', start: startWinston, ...WINSTON },
  { name: 'nest-winston with splat', start: () => startWinston({ splat: true }), ...WINSTON },
  { name: "Nest's JSON logger", start: startNestJson, ...NEST },
];

const PLACEHOLDERS = '%s of %d is 100%% %j %o';
const STACK = /^RangeError: Out of stock[^]*\n +at .*refuse.*loggers\.spec/;

describe.each(LOGGERS)('$name', ({ start, info, text, fields, stack }) => {
  describe.each(["the app's logger", 'the logger option'])('as %s', (role) => {
    /** Makes a call that succeeds, or one that fails. Each gives the entries that it wrote. */
    async function ordersWith(options) {
      const { imports, token, entries } = start();
      const isOption = role === 'the logger option';

      @Injectable()
      @Loggable({ ...options, ...(isOption && { logger: token }) })
      class Orders {
        place(_item, _customer?) {
          return { id: 7 };
        }

        refuse(item) {
          throw new RangeError(`Out of stock: ${item}`);
        }
      }

      const { app, it, errors } = await bootWith(Orders, [], { imports });
      if (!isOption) app.useLogger(app.get(token));

      const writtenBy = async (call) => {
        entries.length = 0;
        call();
        await new Promise(setImmediate);
        expect(errors).toEqual([]);
        return [...entries];
      };
      return {
        place: (item, customer?) => writtenBy(() => it.place(item, customer)),
        refuse: (item) => writtenBy(() => expect(() => it.refuse(item)).toThrow(RangeError)),
      };
    }

    describe('in text', () => {
      test('writes a call and its result, with the class as context', async () => {
        const orders = await ordersWith({ result: true });
        const entries = await orders.place('tea', { password: 'hunter2' });

        expect(entries).toMatchObject(Array(2).fill({ level: info, context: 'Orders' }));
        expect(text(entries[0])).toMatch(/^Called: Orders#place\(.*tea/);
        expect(text(entries[1])).toMatch(/^Result: Orders#place\(.*id: 7/);
        expect(JSON.stringify(entries)).not.toContain('hunter2');
      });

      test('writes a failure, with the stack in its place', async () => {
        const orders = await ordersWith({});
        const entries = await orders.refuse('tea');

        expect(entries).toMatchObject([{ level: info }, { level: 'error', context: 'Orders' }]);
        expect(text(entries[1])).toMatch(/^Failed: Orders#refuse\(.*RangeError: Out of stock: tea[^\n]*$/);
        expect(stack(entries[1])).toMatch(STACK);
      });

      test('writes a failure at failureLevel', async () => {
        const orders = await ordersWith({ failureLevel: 'warn' });
        const entries = await orders.refuse('tea');

        expect(entries).toMatchObject([{ level: info }, { level: 'warn', context: 'Orders' }]);
        expect(text(entries[1])).toMatch(/^Failed: Orders#refuse\(.*RangeError: Out of stock: tea/);
      });

      test.each(['error', 'warn'])('keeps placeholders as text, with failures at %s', async (level) => {
        const orders = await ordersWith(level === 'error' ? {} : { failureLevel: level });
        const entries = await orders.refuse(PLACEHOLDERS);

        expect(entries).toMatchObject(Array(2).fill({ context: 'Orders' }));
        expect(text(entries[0])).toContain(`refuse("${PLACEHOLDERS}")`);
        expect(text(entries[1])).toContain(`refuse("${PLACEHOLDERS}")`);
        expect(text(entries[1])).toContain(`Out of stock: ${PLACEHOLDERS}`);
      });
    });

    describe('structured', () => {
      test('writes a call and its result as fields', async () => {
        const orders = await ordersWith({ structured: true, result: true });
        const entries = await orders.place('tea', { name: 'Jane', password: 'hunter2' });

        const args = ['tea', { name: 'Jane', password: '[REDACTED]' }];
        const call = { className: 'Orders', methodName: 'place', args };
        expect(entries).toMatchObject(Array(2).fill({ level: info, context: 'Orders' }));
        expect(entries.map(fields)).toMatchObject([
          { ...call, event: 'called' },
          { ...call, event: 'result', result: { id: 7 }, durationMs: expect.any(Number) },
        ]);
        expect(JSON.stringify(entries)).not.toContain('hunter2');
      });

      test('writes a failure as fields, with the stack in its place', async () => {
        const orders = await ordersWith({ structured: true });
        const entries = await orders.refuse('tea');

        expect(entries).toMatchObject([{ level: info }, { level: 'error', context: 'Orders' }]);
        expect(fields(entries[1])).toMatchObject({
          event: 'failed',
          className: 'Orders',
          methodName: 'refuse',
          args: ['tea'],
          durationMs: expect.any(Number),
          error: { name: 'RangeError', message: 'Out of stock: tea' },
        });
        expect(stack(entries[1])).toMatch(STACK);
      });

      test('writes a failure at failureLevel', async () => {
        const orders = await ordersWith({ structured: true, failureLevel: 'warn' });
        const entries = await orders.refuse('tea');

        expect(entries).toMatchObject([{ level: info }, { level: 'warn', context: 'Orders' }]);
        expect(fields(entries[1])).toMatchObject({ event: 'failed', error: { name: 'RangeError' } });
      });

      test('keeps placeholders as text', async () => {
        const orders = await ordersWith({ structured: true });
        const entries = await orders.refuse(PLACEHOLDERS);

        expect(entries).toMatchObject(Array(2).fill({ context: 'Orders' }));
        expect(entries.map(fields)).toMatchObject([
          { args: [PLACEHOLDERS] },
          { args: [PLACEHOLDERS], error: { message: `Out of stock: ${PLACEHOLDERS}` } },
        ]);
      });
    });

    describe.each([{}, { structured: true }])('a level that is off, with %j', (mode) => {
      test('formats no call and no result', async () => {
        const tag = jest.fn(() => 'tag');
        const orders = await ordersWith({ ...mode, tag, level: 'debug', result: true });

        expect(await orders.place('tea')).toEqual([]);
        expect(tag).not.toHaveBeenCalled();
        expect(await orders.refuse('tea')).toMatchObject([{ level: 'error' }]);
        expect(tag).toHaveBeenCalled();
      });

      test('formats no failure', async () => {
        const tag = jest.fn(() => 'tag');
        const orders = await ordersWith({ ...mode, tag, level: 'verbose', failureLevel: 'debug' });

        expect(await orders.refuse('tea')).toEqual([]);
        expect(tag).not.toHaveBeenCalled();
      });
    });
  });
});
