const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { AdvisorModule, ContextVariable } = require('nestjs-advisor');
const { Inspector, InspectorModule } = require('nestjs-advisor/inspector');
const { tracing } = require('./cases/telemetry.js');
const { cell, compile, decorate, fastestRound, start, times } = require('./support.js');

const CLASSES = 20;
const SELECTOR = { classes: /^Service/ };

/** Each gives the nanoseconds of one call. */
const CONTENDERS = {
  traceable: ({ measure }) => measure(),

  /** A search for slow calls: each tree is recorded, and then dropped. */
  async dropping({ inspector, measure, services }) {
    const watch = inspector.watch(SELECTOR, { forMs: 600_000, overMs: 2000, max: 1 });
    const ns = await measure();
    await services[0].work(new Promise((resolve) => setTimeout(resolve, 2100)));
    assert.equal((await watch).length, 1, 'the watch was still running');
    return ns;
  },

  /** Each tree is kept. A watch ends at 1,000, so a round also pays for the first call of each method. */
  async keeping({ inspector, measure }) {
    let fastest = Infinity;
    for (let round = 0; round < 100; round++) {
      const watch = inspector.watch(SELECTOR, { max: 1000 });
      fastest = Math.min(fastest, await measure({ rounds: 1, calls: 1000 }));
      assert.equal((await watch).length, 1000);
    }
    return fastest;
  },

  /** Up to Node 22, an async context that has been used slows every promise. */
  neverWatched({ measure }) {
    new ContextVariable().run(true, () => {});
    return measure();
  },

  async ended({ inspector, measure, services }) {
    const watch = inspector.watch(SELECTOR, { max: CLASSES });
    for (const service of services) await service.work();
    assert.equal((await watch).length, CLASSES);
    return measure();
  },
};

/** Asks a fresh app for all that the page does when it opens. Gives the longest pause of the app's event loop. */
async function longestPause(shape) {
  const server = fork(require.resolve('./inspector-server.mjs'), [shape], {
    execArgv: ['--enable-source-maps'],
  });
  const ask = async (message) => server.send(message) && (await once(server, 'message'))[0];
  const [url] = await once(server, 'message');
  try {
    // An app that is worth inspecting has served requests before.
    await (await fetch(new URL('/', url))).text();
    await ask('begin');
    await (await fetch(url)).text();
    await (await fetch(`${url}/status`)).json();
    const { methods } = await (await fetch(`${url}/map`)).json();
    await (await fetch(`${url}/status`)).json();
    assert.equal(methods.length, 5000);
    return await ask('end');
  } finally {
    server.disconnect();
  }
}

async function timeOfCall(contender) {
  const types = times(CLASSES, (index) => compile(`class Service${index} { async work(id) { return id; } }`));
  const traced = contender === 'traceable' ? tracing() : undefined;
  if (traced) for (const type of types) decorate(type, 'work', [traced.advisor]);
  const imports = [AdvisorModule.forRoot(), InspectorModule.forRoot(), ...(traced?.imports ?? [])];
  const app = await start({ imports, providers: types });
  const services = types.map((type) => app.get(type));
  let calls = 0;
  const measure = (options) =>
    fastestRound(() => services[calls++ % CLASSES].work(42, 'en-GB'), { isAsync: true, ...options });
  const ns = await CONTENDERS[contender]({ inspector: app.get(Inspector), measure, services });
  await traced?.check({ calls, services });
  await app.close();
  return ns;
}

cell(({ contender, isPage }) => (isPage ? longestPause(contender) : timeOfCall(contender)));
