const assert = require('node:assert/strict');
const contenders = require('./contenders.js');
const { cell, compile, decorate, start, times } = require('./support.js');

/** The fastest round counts: warming up, and whatever else the machine is doing, can only add time. */
const ROUNDS = 60;
const CLASSES = 50;

cell(async ({ contender, isAsync, style, depth }) => {
  const { imports, advice } = contenders[contender]();
  const tally = { count: 0 };
  const kinds = times(6, (index) => advice(`Advice${index}`, style, isAsync, tally));
  const [modifier, wait] = isAsync ? ['async', 'await'] : ['', ''];
  const types = times(CLASSES, (index) => {
    const type = compile(
      `class Service${index} { own${index} = 1; ${modifier} work(a, b) { return (a & b) + this.own${index}; } }`,
    );
    decorate(
      type,
      'work',
      times(depth, (level) => kinds[(index + level) % kinds.length].decorator),
    );
    return type;
  });
  const app = await start({ imports, providers: [...types, ...kinds.flatMap((kind) => kind.providers)] });

  // One call site for each class, as in an app.
  const services = Object.fromEntries(types.map((type, index) => [`service${index}`, app.get(type)]));
  const sites = Object.keys(services).map((name) => `sum += ${wait} ${name}.work(i, 1);`);
  const loop = compile(
    `${modifier} (turns) => { let sum = 0; for (let i = 0; i < turns; i++) { ${sites.join('\n')} } return sum; }`,
    services,
  );

  const calls = isAsync ? 50_000 : 150_000;
  const samples = [];
  for (let round = 0; round < ROUNDS; round++) {
    tally.count = 0;
    const began = performance.now();
    const sum = await loop(calls / CLASSES);
    samples.push(((performance.now() - began) * 1e6) / calls);
    assert.equal(sum, calls * 1.5, 'every call gave its result');
    const perCall = depth * (style === 'around' ? 1 : 2);
    assert.equal(tally.count, calls * perCall, 'every advice ran on every call');
  }
  await app.close();
  return Math.min(...samples);
});
