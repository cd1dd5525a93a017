const { AdvisorModule } = require('nestjs-advisor');
const { CASES } = require('./cases/index.js');
const { cell, compile, decorate, fastestRound, start, times } = require('./support.js');

const CLASSES = 20;

/** One built-in decorator, or the same job written by hand, on twenty classes that are called in turn. */
cell(async ({ name, contender }) => {
  const { imports = [], providers = [], args, isAsync, ready, check, ...contenders } = CASES[name].setUp();
  const tally = { runs: 0, calls: 0 };
  const types = times(CLASSES, (index) =>
    compile(
      `class Service${index} { ${isAsync ? 'async' : ''} work(id, input) { tally.runs++; return id; } }`,
      { tally },
    ),
  );
  for (const type of types) decorate(type, 'work', [contenders[contender]]);
  const app = await start({
    imports: contender === 'advisor' ? [AdvisorModule.forRoot(), ...imports] : [],
    providers: [...types, ...providers],
  });
  ready?.(app);
  const services = types.map((type) => app.get(type));
  const call = () => services[tally.calls++ % CLASSES].work(args[0], args[1]);
  const ns = await fastestRound(call, { isAsync });
  await check({ ...tally, tally, services, args });
  await app.close();
  return ns;
});
