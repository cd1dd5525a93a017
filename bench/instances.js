const assert = require('node:assert/strict');
const { Scope } = require('@nestjs/common');
const contenders = require('./contenders.js');
const { cell, compile, decorate, fastestRound, start, times } = require('./support.js');

const CLASSES = 20;

/** Each gives the providers of a class, and makes the step to be timed, which calls `work` so many times. */
const SCENARIOS = {
  inTurn: {
    callsPerStep: 2 * CLASSES,
    // toss advises neither transient providers nor entities, so it gets two singletons of each class.
    providersOf: (type, contender) =>
      [1, 2].map((number) => ({
        provide: type.name + number,
        useClass: type,
        scope: contender === 'toss' ? Scope.DEFAULT : Scope.TRANSIENT,
      })),
    async makeStep(app, tokens, { modifier, wait }) {
      const instances = await Promise.all(tokens.map((token) => app.resolve(token)));
      assert.equal(new Set(instances).size, 2 * CLASSES);
      const named = Object.fromEntries(instances.map((instance, index) => [`service${index}`, instance]));
      const sites = Object.keys(named).map((name) => `${wait} ${name}.work(1);`);
      return compile(`${modifier} () => { ${sites.join('\n')} }`, named);
    },
  },
  perRequest: {
    providersOf: (type) => [{ provide: type, useClass: type, scope: Scope.REQUEST }],
    callsPerStep: 5,
    makeStep(app, tokens, { wait }) {
      const step = `async () => {
        const service = await app.resolve(tokens[turn.next++ % tokens.length]);
        for (let i = 0; i < 5; i++) ${wait} service.work(i);
      }`;
      return compile(step, { app, tokens, turn: { next: 0 } });
    },
  },
};

/** Objects that are not singletons, with one `around` each. Gives nanoseconds for a call, or for a whole request. */
cell(async ({ contender, scenario, isAsync }) => {
  const { providersOf, callsPerStep, makeStep } = SCENARIOS[scenario];
  const { imports, advice } = contenders[contender]();
  const [modifier, wait] = isAsync ? ['async', 'await'] : ['', ''];
  const tally = { count: 0 };
  const kinds = times(6, (index) => advice(`Advice${index}`, 'around', isAsync, tally));
  const types = times(CLASSES, (index) => {
    const type = compile(`class Service${index} { own = 1; ${modifier} work(a) { return a + this.own; } }`);
    decorate(type, 'work', [kinds[index % kinds.length].decorator]);
    return type;
  });
  const isPerRequest = scenario === 'perRequest';
  const providers = types.flatMap((type) => providersOf(type, contender));
  const app = await start({ imports, providers: [...providers, ...kinds.flatMap((kind) => kind.providers)] });
  const plan = { isAsync: isAsync || isPerRequest, rounds: 40, calls: 2000 };
  const ns = await fastestRound(
    await makeStep(
      app,
      providers.map(({ provide }) => provide),
      { modifier, wait },
    ),
    plan,
  );
  assert.equal(tally.count, plan.rounds * plan.calls * callsPerStep, 'the advice ran on every call');
  await app.close();
  return isPerRequest ? ns : ns / callsPerStep;
});
