// Reports what bundling could have changed, for the format that the argument names.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { ModulesContainer } from '@nestjs/core';
import { bootAndReport, moduleOf } from './support.js';

const format = process.argv[2];
const load = async (entry) => {
  const path = `${process.cwd()}/node_modules/nestjs-advisor/dist/${format}/${entry}.js`;
  return format === 'cjs' ? createRequire(path)(path) : import(pathToFileURL(path).href);
};
const { Advise, Advisor, AdvisorModule } = await load('index');
const { CacheAdviceModule } = await load('cache');
const { ResilienceAdviceModule } = await load('resilience');

class Wraps {
  around(call) {
    return call.proceed();
  }
}
class Watches {
  before() {}
  after() {}
}
class Busy {
  @Advise(Wraps) wrapped() {
    return new Error().stack;
  }
  @Advise(Watches) watched() {
    return new Error().stack;
  }
  // One failure to compile ends all specialising, so this method shows whether the others had one.
  @Advise(Wraps) last() {
    return new Error().stack;
  }
}

const imports = [AdvisorModule.forRoot(), CacheAdviceModule.forRoot(), ResilienceAdviceModule.forRoot()];
await bootAndReport(moduleOf({ imports, providers: [Busy, Wraps, Watches] }), async (app) => {
  const busy = app.get(Busy);
  const stackWhenBusy = (key) => {
    // A stack of no frames is quick to make.
    Error.stackTraceLimit = 0;
    for (let count = 0; count < 2000; count++) busy[key]();
    Error.stackTraceLimit = 10;
    return busy[key]();
  };
  const modules = [...app.get(ModulesContainer).values()];
  const names = modules.flatMap(({ providers }) => [...providers.values()].map(({ name }) => String(name)));
  return {
    misnamed: names.filter((name) => /^_?$|\$\d/.test(name)),
    busyStacks: ['wrapped', 'watched', 'last'].map(stackWhenBusy),
    definedAt: app.get(Advisor).describe(Busy, { details: true })[0].advice[0].definedAt,
  };
});
