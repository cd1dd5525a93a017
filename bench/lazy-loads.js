const assert = require('node:assert/strict');
const { LazyModuleLoader } = require('@nestjs/core');
const { cell, compile, decorate, moduleOf, start, times } = require('./support.js');

const PER_MODULE = 20;

let serial = 0;
const service = () => compile(`class Service${++serial} { work() {} rest() {} }`);

/** The milliseconds that a number of lazy loads take, one after another, in an app whose pointcut matches every service. */
cell(async ({ contender, providers, loads, brings }) => {
  const library = contender === 'advisor' ? require('nestjs-advisor') : undefined;
  const tally = { count: 0 };
  const advice = (name) => compile(`class ${name} { before() { tally.count++; } }`, { tally });
  const Shared = advice('Shared');
  const pointcuts = [{ advice: Shared, classes: /^Service/, methods: ['work'] }];
  const running = times(providers, service);
  const features = times(providers / PER_MODULE, (index) =>
    moduleOf({ providers: running.slice(index * PER_MODULE, (index + 1) * PER_MODULE) }),
  );
  const app = await start({
    imports: [...(library ? [library.AdvisorModule.forRoot({ pointcuts })] : []), ...features],
    providers: [Shared],
  });

  /** Each gives a module's providers, and a call with the number of advice that it has to run. */
  const kinds = {
    nothing: () => ({ providers: [], call: () => app.get(running[0]).work(), runs: 1 }),
    services() {
      const [Own, types] = [advice('Own'), times(5, service)];
      if (library) decorate(types[0], 'work', [library.Advise(Own)]);
      return { providers: [Own, ...types], call: (moduleRef) => moduleRef.get(types[0]).work(), runs: 2 };
    },
    callback(index) {
      const [Listener, target] = [
        compile('class Listener { hear() { tally.count++; } }', { tally }),
        running[index],
      ];
      if (library) decorate(Listener, 'hear', [library.Before(target, 'rest')]);
      return { providers: [Listener], call: () => app.get(target).rest(), runs: 1 };
    },
  };
  const lazy = times(loads, kinds[brings]).map((one) => ({
    ...one,
    module: moduleOf({ providers: one.providers }),
  }));
  const loader = app.get(LazyModuleLoader);
  const moduleRefs = [];
  const began = performance.now();
  for (const { module } of lazy) moduleRefs.push(await loader.load(() => module, { logger: false }));
  const ms = performance.now() - began;

  lazy.forEach(({ call }, index) => call(moduleRefs[index]));
  assert.equal(tally.count, library ? loads * lazy[0].runs : 0, 'each call ran its advice once');
  await app.close();
  return ms;
});
