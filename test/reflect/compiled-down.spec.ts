import { describe, expect, it } from '@jest/globals';
import { HttpException } from '@nestjs/common';
import { RpcException } from '@nestjs/microservices';
import { WsException } from '@nestjs/websockets';
import { minifySync, transformSync } from '@swc/core';
import { Advise, Retryable, TimeLimited } from 'nestjs-advisor';
import { EventEmitter, on } from 'node:events';
import { lastValueFrom, NEVER, Observable } from 'rxjs';
import ts from 'typescript';
import { adviceWith, boot, bootWith, events, fail, rejectionOf, thrownBy, Trace } from '../support/app.js';

const SOURCE = `
class Base { one() { return 1; } }
class Feed extends Base {
  async load({ by } = { by: Number(1) }) { return super.one() + await by; }
  async *rows(fails) { yield 1; if (fails) throw new RangeError(); return 2; }
  *ids() { yield 1; throw new RangeError(); }
  plain() { return [async () => 1].length; }
}
exports.Feed = Feed;`;

const byTsc = (target) => ts.transpile(SOURCE, { target: ts.ScriptTarget[target] as any });
const bySwc = (target) => transformSync(SOURCE, { swcrc: false, jsc: { target } }).code;
const minified = (code) => minifySync(code, { compress: false, mangle: { toplevel: true } }).code;

describe.each([
  ['tsc for ES2017', () => byTsc('ES2017')],
  ['tsc for ES2015', () => byTsc('ES2015')],
  ['tsc for ES2015, minified', () => minified(byTsc('ES2015'))],
  ['tsc for ES5', () => byTsc('ES5')],
  ['SWC for ES2017', () => bySwc('es2017')],
  ['SWC for ES2015', () => bySwc('es2015')],
])('a class compiled by %s', (_, compile) => {
  function feedWith(...decorators) {
    const exported: any = {};
    new Function('exports', compile())(exported);
    for (const decorator of decorators) decorator(exported.Feed);
    return exported.Feed as new () => any;
  }

  it('has the true outcome of its generators seen, by each advice', async () => {
    const Around = adviceWith({ around: (call) => call.proceed() });
    const Feed = feedWith(Advise(Trace, { as: 'inner' }), Advise(Around), Advise(Trace));
    // As SWC declares it.
    Reflect.defineMetadata('design:returntype', Promise, Feed.prototype, 'rows');
    const { it: feed } = await bootWith(Feed, [Trace, Around]);
    const outcomes = () => events.splice(0).filter((event) => event.includes('('));
    const [failing, ending, ids] = [feed.rows(true), feed.rows(false), feed.ids()];
    for (const generator of [failing, ending, ids]) expect((await generator.next()).value).toBe(1);
    expect(outcomes()).toEqual([]);
    await rejectionOf(failing.next());
    expect(outcomes()).toEqual(['inner:afterThrowing(RangeError)', 'trace:afterThrowing(RangeError)']);
    await ending.next();
    expect(outcomes()).toEqual(['inner:after(2)', 'trace:after(2)']);
    thrownBy(() => ids.next());
    expect(outcomes()).toEqual(['inner:afterThrowing(RangeError)', 'trace:afterThrowing(RangeError)']);
  });

  it('lets a hook wait before its async method, and before no other', async () => {
    const Waits = adviceWith({ before: async () => void events.push('waited') });
    const { it: feed } = await bootWith(feedWith(Advise(Waits, {}, { methods: ['load'] })), [Waits]);
    expect([await feed.load(), events]).toEqual([2, ['waited']]);
    await expect(boot([feedWith(Advise(Waits, {}, { methods: ['plain'] })), Waits])).rejects.toThrow(
      /not known to return/,
    );
  });

  it('is refused a retry of its generator', async () => {
    await expect(boot([feedWith(Retryable({}, { methods: ['rows'] }))])).rejects.toThrow(/generator/);
  });
});

it('takes an iterator that no generator function made for a value', async () => {
  class Feed {
    @Advise(Trace) listen() {
      return on(new EventEmitter(), 'row');
    }
  }
  (await bootWith(Feed, [Trace])).it.listen();
  expect(events).toContain('trace:after(object)');
});

it('leaves a compiled generator working if its steps cannot be replaced', async () => {
  const exported: any = {};
  new Function('exports', bySwc('es5'))(exported);
  const { it: feed } = await bootWith<any>((Advise(Trace)(exported.Feed), exported.Feed), [Trace]);
  expect(feed.ids().next()).toEqual({ value: 1, done: false });
});

describe('a class that a minifier has renamed', () => {
  async function renamed(type, work) {
    const { name } = type;
    Object.defineProperty(type, 'name', { value: 'e' });
    await work().finally(() => Object.defineProperty(type, 'name', { value: name }));
  }

  it('is still an Observable', () =>
    renamed(Observable, async () => {
      class Feed {
        @TimeLimited({ ms: 1 }) watch(): Observable<never> {
          return NEVER;
        }
      }
      const { it: feed } = await bootWith(Feed);
      expect((await rejectionOf(lastValueFrom(feed.watch()))).name).toBe('CallTimeoutError');
    }));

  it.each([HttpException, RpcException, WsException])('is still a hook’s answer: %p', (type: any) =>
    renamed(type, async () => {
      const answer = new (class extends type {})('no', 403);
      const Refuses = adviceWith({ before: () => fail(answer) });
      class Feed {
        @Advise(Refuses) read() {}
      }
      const { it: feed } = await bootWith(Feed, [Refuses]);
      expect(thrownBy(() => feed.read())).toBe(answer);
    }),
  );
});
