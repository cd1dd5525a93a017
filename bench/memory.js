const assert = require('node:assert/strict');
const { Injectable, Scope } = require('@nestjs/common');
const { Advise, Advisor, AdvisorModule } = require('nestjs-advisor');
const { cell, decorate, heapOverBatches, start } = require('./support.js');

let runs = 0;
const count = () => void runs++;

class Count {
  before() {}
  around(call) {
    return call.proceed();
  }
  after() {
    count();
  }
}
class CountPerRequest extends Count {}
Injectable({ scope: Scope.REQUEST })(CountPerRequest);

class Service {
  static make() {}
  async work() {}
  rest() {}
}
class Scoped {
  work() {}
}
class Entity {
  save() {}
}
decorate(Service, 'work', [Advise(Count)]);
decorate({ prototype: Service }, 'make', [Advise(Count)]);
decorate(Scoped, 'work', [Advise(CountPerRequest)]);

function open() {
  const pointcuts = [{ advice: Count, classes: [Service], methods: ['rest'] }];
  const imports = [AdvisorModule.forRoot({ classes: [Entity], pointcuts })];
  return start({ imports, providers: [Service, Scoped, Count, CountPerRequest] });
}

/** Uses every way in which an app touches a class that outlives it. */
async function useOneApp() {
  const app = await open();
  app.get(Advisor).after(Entity, 'save', count);
  await app.get(Service).work();
  app.get(Service).rest();
  Service.make();
  new Entity().save();
  return app;
}

function attachAndCall(app, target, receiver) {
  const handle = app.get(Advisor).after(target, 'save', count);
  receiver.save();
  return handle;
}

function addPointcutAndCall(app) {
  const handle = app.get(Advisor).addPointcut({ advice: Count, classes: /./ });
  app.get(Service).rest();
  handle.remove();
}

/** Each step, with how often advice runs in it. */
const STEPS = {
  calls: [1, (app) => app.get(Service).work()],
  requests: [1, async (app) => (await app.resolve(Scoped)).work()],
  closedApps: [4, async () => (await useOneApp()).close()],
  droppedApps: [4, useOneApp],
  attaches: [1, (app) => attachAndCall(app, Entity, new Entity()).remove()],
  pointcuts: [2, addPointcutAndCall],
  objects: [1, (app, entity = new Entity()) => void attachAndCall(app, entity, entity)],
};

cell(async ({ scenario, repeats }) => {
  const [runsPerStep, step] = STEPS[scenario];
  const app = await open();
  const heaps = await heapOverBatches(async () => {
    runs = 0;
    for (let i = 0; i < repeats; i++) await step(app);
    assert.equal(runs, repeats * runsPerStep, 'every advice ran');
  });
  await app.close();
  return heaps;
});
