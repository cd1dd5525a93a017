import { expect, it } from '@jest/globals';
import { ModuleRef } from '@nestjs/core';
import fc from 'fast-check';
import { Advise, Advisor, SkipAdvice } from 'nestjs-advisor';
import { boot, events } from '../support/app.js';

// Random class hierarchies, with callbacks and pointcuts that come and go, against a reference that has no wrappers:
// it works out each call from what is declared and attached at that moment. SEED and RUNS try other scenarios.

const order = fc.constantFrom(0, 0, -1, 1);
const orders = fc.array(order, { maxLength: 2 });
const rarely = fc.constantFrom(false, false, false, false, false, true);
const index = fc.nat(11);

const level = fc.record({
  method: fc.constantFrom('inherits', 'inherits', 'replaces', 'callsSuper', 'callsSuperUnseen'),
  onClass: fc.oneof(fc.constant([]), orders),
  onMethod: fc.oneof(fc.constant([]), fc.constant([]), orders),
  skipsClass: rarely,
  skipsMethod: rarely,
  isProvider: fc.boolean(),
});
const change = fc.oneof(
  fc.record({
    does: fc.constantFrom('attachToClass', 'attachToObject'),
    at: index,
    hook: fc.constantFrom('before', 'around', 'after', 'advise'),
  }),
  fc.record({ does: fc.constant('addPointcut'), at: index, order }),
  fc.record({ does: fc.constantFrom('remove', 'remove', 'create'), at: index }),
);
const scenario = fc.record({
  isAsync: fc.boolean(),
  levels: fc.array(level, { minLength: 1, maxLength: 4 }),
  changes: fc.array(fc.tuple(change, fc.boolean()), { minLength: 1, maxLength: 10 }),
});

function traced(id, proceed, isAsync) {
  events.push(`${id} in`);
  const leave = () => void events.push(`${id} out`);
  // An async method's advice waits before it proceeds, so that a change can come in between.
  return isAsync ? Promise.resolve().then(proceed).then(leave) : (proceed(), leave());
}

class Tracer {
  around(call) {
    return traced(call.options.id, () => call.proceed(), call.options.isAsync);
  }
}

/** The library looks for `super.run` in a class's source, which `callsSuperUnseen` does not have. */
function subclassOf(Parent, method, depth, isAsync) {
  const work = () => void events.push(`method ${depth}`);
  const inherited = (self) => (method === 'replaces' ? undefined : Parent.prototype.run.call(self));
  if (method === 'inherits') return class extends Parent {};
  if (method === 'callsSuper' && isAsync) {
    return class extends Parent {
      async run() {
        await null;
        await super.run();
        work();
      }
    };
  }
  if (method === 'callsSuper') {
    return class extends Parent {
      run() {
        super.run();
        work();
      }
    };
  }
  if (isAsync) {
    return class extends Parent {
      async run() {
        await inherited(this);
        work();
      }
    };
  }
  return class extends Parent {
    run() {
      inherited(this);
      work();
    }
  };
}

function declare(levels, isAsync) {
  let Parent: any = class {};
  return levels.map(({ method, onClass, onMethod, skipsClass, skipsMethod }, depth) => {
    const type: any = (Parent = subclassOf(Parent, method, depth, isAsync));
    const advise = ({ id, order }) => Advise(Tracer, { id, isAsync }, { order });
    if (method !== 'inherits') {
      const decorators = [...(skipsMethod ? [SkipAdvice()] : []), ...onMethod.map(advise)];
      const descriptor = Object.getOwnPropertyDescriptor(type.prototype, 'run');
      const decorated = Reflect.decorate(decorators, type.prototype, 'run', descriptor);
      Object.defineProperty(type.prototype, 'run', decorated);
    }
    return Reflect.decorate([...(skipsClass ? [SkipAdvice()] : []), ...onClass.map(advise)], type);
  });
}

class Reference {
  /** The callbacks and pointcuts in force, in the order added. */
  added: any[] = [];

  constructor(private readonly levels) {}

  /** The level whose method a class has. */
  definerFor(depth) {
    return this.levels.findLastIndex(({ method }, at) => at <= depth && method !== 'inherits');
  }

  callsSuper(depth) {
    return this.levels[this.definerFor(depth)].method !== 'replaces';
  }

  classWide(depth) {
    if (this.levels[this.definerFor(depth)].skipsMethod) return [];
    const lineage = this.levels.slice(0, depth + 1);
    const lastSkip = lineage.findLastIndex(({ skipsClass }) => skipsClass);
    const pointcuts = this.added.filter((one) => one.isPointcut && one.depth <= depth && lastSkip < 0);
    return [...pointcuts, ...lineage.slice(lastSkip + 1).flatMap(({ onClass }) => onClass)];
  }

  trace(subject, definer = this.definerFor(subject.depth), outer = this.classWide(subject.depth)) {
    const attached = this.added.filter(
      ({ isPointcut, depth, only }) =>
        !isPointcut &&
        (only ? only === subject : depth <= subject.depth) &&
        this.definerFor(depth) === definer,
    );
    const ofKind = (kind) => attached.filter(({ hook }) => hook === kind);
    const callbacks = [ofKind('advise'), ofKind('before'), ofKind('after').reverse(), ofKind('around')];
    const uses = [...outer, ...this.levels[definer].onMethod, ...callbacks.flat()];
    const inherited = this.callsSuper(definer) ? this.trace(subject, this.definerFor(definer - 1), []) : [];
    return uses
      .sort((a, b) => a.order - b.order)
      .reduceRight(
        (inner, { id, hook }) => [
          ...(hook === 'after' ? [] : [`${id} in`]),
          ...inner,
          ...(hook === 'before' ? [] : [`${id} out`]),
        ],
        [...inherited, `method ${definer}`],
      );
  }
}

async function play({ isAsync, levels: generated, changes }) {
  const named = (kind, depth, all) => all.map((order, at) => ({ id: `${kind} ${depth}.${at}`, order }));
  const levels = generated.map((one, depth) => ({
    ...one,
    method: depth === 0 ? 'replaces' : one.method,
    onClass: named('class', depth, one.onClass),
    onMethod: named('decorator', depth, one.onMethod),
  }));
  const types = declare(levels, isAsync);
  const providers = types.filter((_, depth) => levels[depth].isProvider);
  const app = await boot([Tracer, ...providers], { options: { classes: [types[0]] } });
  const advisor: any = app.get(Advisor);
  const reference = new Reference(levels);
  /** The classes that the app has been given, in one way or another. */
  const known = new Set([types[0], ...providers]);
  const subjects = types.flatMap((type, depth) =>
    [new type(), ...(providers.includes(type) ? [app.get(type)] : [])].map((object) => ({ object, depth })),
  );

  let count = 0;
  async function apply({ does, at, hook, order = 0 }) {
    const only = does === 'attachToObject' ? subjects[at % subjects.length] : undefined;
    const depth = only?.depth ?? at % types.length;
    const type = types[depth];
    if (does === 'remove') return reference.added.splice(at % reference.added.length, 1)[0]?.handle.remove();
    if (does === 'addPointcut') {
      const options = { id: `pointcut ${count++}`, isAsync };
      const handle = advisor.addPointcut({ advice: Tracer, classes: [type], options, order });
      return reference.added.push({ id: options.id, isPointcut: true, depth, order, handle });
    }
    known.add(type);
    if (does === 'create') return subjects.push({ object: await app.get(ModuleRef).create(type), depth });
    const id = `${hook} ${count++}`;
    const rest = {
      advise: [Tracer, { id, isAsync }],
      before: [isAsync ? async () => void events.push(`${id} in`) : () => void events.push(`${id} in`)],
      around: [(call) => traced(id, () => call.proceed(), isAsync)],
      after: [() => void events.push(`${id} out`)],
    }[hook];
    const handle = advisor[hook](only?.object ?? type, 'run', ...rest);
    reference.added.push({ id, hook, depth, only, order, handle });
  }

  async function check(subject, meanwhile?) {
    const expected = reference.trace(subject);
    const isKnown = known.has(types[subject.depth]);
    events.length = 0;
    await Promise.all([subject.object.run(), meanwhile?.()]);
    if (isKnown) return expect(events).toEqual(expected);
    // The overrides of a class that the app was never given have no wrapper, so class-wide advice starts further in.
    const others = (all) => all.filter((event) => !/^(class|pointcut)/.test(event));
    expect(others(events)).toEqual(others(expected));
    expect(events).toEqual([...new Set(events)]);
    if (!expected.includes('method 0') || levels[0].skipsMethod) return;
    expect(events).toEqual(expect.arrayContaining(expected.filter((event) => event.startsWith('class 0'))));
  }

  try {
    for (const subject of subjects) await check(subject);
    for (const [one, isDuringCall] of changes) {
      // A call of `super` is a call of its own, which begins later.
      const busy = isDuringCall && subjects.findLast(({ depth }) => !reference.callsSuper(depth));
      await (busy ? check(busy, () => apply(one)) : apply(one));
      for (const subject of subjects) await check(subject);
    }
  } finally {
    await app.close();
  }
}

it('runs advice once and in order, whatever was added and removed before or during the call', async () => {
  const { SEED = 1, RUNS = 100 } = process.env;
  await fc.assert(fc.asyncProperty(scenario, play), { seed: Number(SEED), numRuns: Number(RUNS) });
}, 120_000);
