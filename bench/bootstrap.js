const assert = require('node:assert/strict');
const { Injectable } = require('@nestjs/common');
const contenders = require('./contenders.js');
const { cell, compile, decorate, moduleOf, start, times } = require('./support.js');

const PER_MODULE = 20;

/** Modules of twenty providers with three methods each. Each provider injects the two before it. */
cell(async ({ contender, providers: count }) => {
  const { imports, advice } = contenders[contender]();
  const tally = { count: 0 };
  const kinds = times(6, (index) => advice(`Advice${index}`, 'around', false, tally));
  const types = times(count, (index) => compile(`class Service${index} { work() {} rest() {} play() {} }`));
  const advised = types.filter((_, index) => index % 5 === 0);

  const began = performance.now();
  for (const [index, type] of advised.entries())
    decorate(type, 'work', [kinds[index % kinds.length].decorator]);
  const features = times(count / PER_MODULE, (index) => {
    const providers = types.slice(index * PER_MODULE, (index + 1) * PER_MODULE);
    for (const [at, type] of providers.entries()) {
      Reflect.decorate(
        [Injectable(), Reflect.metadata('design:paramtypes', providers.slice(Math.max(0, at - 2), at))],
        type,
      );
    }
    return moduleOf({ providers });
  });
  const app = await start({
    imports: [...imports, ...features],
    providers: kinds.flatMap((kind) => kind.providers),
  });
  const ms = performance.now() - began;

  for (const type of advised) app.get(type).work();
  assert.equal(
    tally.count,
    contender === 'plain' ? 0 : advised.length,
    'every advised method ran its advice',
  );
  await app.close();
  return ms;
});
