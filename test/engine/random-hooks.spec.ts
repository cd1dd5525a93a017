import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { Advise, CallbackError } from 'nestjs-advisor';
import { concat, defer, EMPTY, isObservable, lastValueFrom, of } from 'rxjs';
import { adviceWith, boot, events, fail } from '../support/app.js';

// Random class hierarchies, advice stacks, result kinds and failures, against a model that just nests try blocks.

const HOOKS = ['before', 'around', 'after', 'afterThrowing', 'afterFinally'];

const advice = fc.record({
  hooks: fc.subarray(HOOKS, { minLength: 1 }),
  failsIn: fc.option(fc.constantFrom(...HOOKS.filter((hook) => hook !== 'around')), { freq: 2 }),
  order: fc.constantFrom(0, 0, 0, -1, 1),
  callbackErrors: fc.constantFrom('throw', 'throw', 'log'),
});
const stack = fc.array(advice, { maxLength: 3 });
const level = fc.record({
  onClass: stack,
  onMethod: stack,
  method: fc.constantFrom('inherits', 'replaces', 'callsSuper'),
});
const scenario = fc.record({
  levels: fc.array(level, { minLength: 1, maxLength: 3 }),
  kind: fc.constantFrom('value', 'promise', 'observable', 'generator', 'asyncGenerator'),
  methodFails: fc.boolean(),
});

/** How a method of each kind does its work after an optional call of `super`. */
const BODIES = {
  value: (parent, work) => (parent?.(), work()),
  promise: async (parent, work) => (await parent?.(), work()),
  observable: (parent, work) =>
    concat(
      parent?.() ?? EMPTY,
      defer(() => of(work())),
    ),
  *generator(parent, work) {
    if (parent) yield* parent();
    return work();
  },
  async *asyncGenerator(parent, work) {
    if (parent) yield* parent();
    return work();
  },
};

let isWarmingUp = false;

function build({ levels, kind, methodFails }) {
  const providers: any[] = [];
  const decoratorOf = ({ id, hooks, failsIn, order, callbackErrors }) => {
    const hookOf = (hook) => (call) => {
      events.push(`${id} ${hook}`);
      return hook === 'around'
        ? call.proceed()
        : hook === failsIn && !isWarmingUp
          ? fail(new Error(`${id} ${hook}`))
          : undefined;
    };
    providers.push(adviceWith(Object.fromEntries(hooks.map((hook) => [hook, hookOf(hook)]))));
    return Advise(providers.at(-1), {}, { order, callbackErrors });
  };
  let type: any = class {};
  for (const [depth, { onClass, onMethod, method }] of levels.entries()) {
    const parent = type.prototype;
    type = class extends type {};
    if (method !== 'inherits') {
      const work = () => (
        events.push(`method ${depth}`),
        methodFails && !isWarmingUp ? fail(new Error('method')) : 'done'
      );
      const value = function (this: object) {
        return BODIES[kind](method === 'callsSuper' ? () => parent.run.call(this) : undefined, work);
      };
      const descriptor = Reflect.decorate(onMethod.map(decoratorOf), type.prototype, 'run', {
        value,
        configurable: true,
        writable: true,
      });
      Object.defineProperty(type.prototype, 'run', descriptor);
    }
    Reflect.decorate(onClass.map(decoratorOf), type);
  }
  return { type, providers };
}

function model({ levels, methodFails }) {
  const expected: string[] = [];
  const hook = (use, name, isFailing = false) => {
    if (!use.hooks.includes(name)) return;
    expected.push(`${use.id} ${name}`);
    if (use.failsIn === name && use.callbackErrors === 'throw' && !isFailing) throw `${use.id} ${name}`;
  };
  const nest = ([use, ...inner]: any[], body) => {
    if (!use) return body();
    hook(use, 'before');
    let isFailing = true;
    try {
      try {
        hook(use, 'around');
        nest(inner, body);
      } catch (error) {
        hook(use, 'afterThrowing', true);
        throw error;
      }
      hook(use, 'after');
      isFailing = false;
    } finally {
      hook(use, 'afterFinally', isFailing);
    }
  };
  const call = (depth, classWide) => {
    const { method, onMethod } = levels[depth];
    if (method === 'inherits') return call(depth - 1, classWide);
    nest(
      [...classWide, ...onMethod].sort((a, b) => a.order - b.order),
      () => {
        if (method === 'callsSuper') call(depth - 1, []);
        expected.push(`method ${depth}`);
        if (methodFails) throw 'method';
      },
    );
  };
  try {
    call(
      levels.length - 1,
      levels.flatMap(({ onClass }) => onClass),
    );
    return { expected, outcome: 'done' };
  } catch (outcome) {
    return { expected, outcome };
  }
}

async function settle(result) {
  if (isObservable(result)) return lastValueFrom(result);
  return result.next ? (await result.next()).value : result;
}

it.each([
  ['new', false, 400],
  ['busy', true, 60],
])('hooks on a %s method run in the order of a simple model', async (_, isBusy, numRuns) => {
  const property = fc.asyncProperty(scenario, async (generated) => {
    let id = 0;
    const numbered = (uses) => uses.map((use) => ({ ...use, id: `advice${id++}` }));
    const levels = generated.levels.map(({ onClass, onMethod, method }, depth) => ({
      method: depth === 0 ? 'replaces' : method,
      onClass: numbered(onClass),
      onMethod: numbered(onMethod),
    }));
    const { type, providers } = build({ ...generated, levels });
    const app = await boot([type, ...providers]);
    const call = () => (async () => settle(app.get(type).run()))();
    // A method that has run a thousand times gets code of its own, which has to behave the same.
    isWarmingUp = true;
    for (let calls = isBusy ? 1001 : 0; calls > 0; calls--) await call();
    isWarmingUp = false;
    events.length = 0;
    const outcome = await call().catch((error) =>
      error instanceof CallbackError ? (error.cause as Error).message : error.message,
    );
    expect({ expected: events, outcome }).toEqual(model({ ...generated, levels }));
  });
  await fc.assert(property, { seed: 20261220, numRuns });
});
