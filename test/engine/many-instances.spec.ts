import { expect, it } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { Advise, Advisor } from 'nestjs-advisor';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { boot, sleep } from '../support/app.js';

@Injectable()
class Tell {
  around(call) {
    return `${call.providerName} ${call.proceed()}`;
  }
}

it('gives instances that are called in turn each the advice of its own provider and callbacks', async () => {
  class Worker {
    @Advise(Tell) work() {
      return 'worked';
    }
  }
  const scopes = { first: Scope.DEFAULT, second: Scope.DEFAULT, third: Scope.TRANSIENT };
  const providers = Object.entries(scopes).map(([provide, scope]) => ({ provide, useClass: Worker, scope }));
  const app = await boot([...providers, Tell]);
  const workers = await Promise.all(['first', 'second', 'third', 'third'].map((name) => app.resolve(name)));
  const seen: number[] = [];
  // Enough rounds for the method to count as busy.
  const run = () => Array.from({ length: 1100 }, () => workers.map((worker) => worker.work())).at(-1);

  const [first, second, third] = run()!;
  expect(new Set([first, second, third]).size).toBe(3);
  const handle = app
    .get(Advisor)
    .after(workers[3], 'work', ({ target }) => seen.push(workers.indexOf(target)));
  expect(run()).toEqual([first, second, third, third]);
  handle.remove();
  run();
  expect(seen).toEqual(Array(1100).fill(3));
});

it('moves an object that was called in its constructor from its listed class to its provider', async () => {
  class Worker {
    early = this.work();
    @Advise(Tell) work() {
      return 'worked';
    }
  }
  const provider = { provide: 'hired', useClass: Worker, scope: Scope.REQUEST };
  const app = await boot([provider, Tell], { options: { classes: [Worker] } });
  const worker = await app.resolve('hired');
  expect([worker.early, worker.work()]).toEqual(['Worker worked', expect.stringContaining('hired')]);
});

it('stops advising objects made with new when the last callback on their class is removed', async () => {
  class Entity {
    save() {}
  }
  const app = await boot([]);
  const entities = [new Entity(), new Entity()];
  let saves = 0;
  const handle = app.get(Advisor).after(Entity, 'save', () => saves++);
  for (const entity of [...entities, ...entities]) entity.save();
  handle.remove();
  for (const entity of entities) entity.save();
  expect(saves).toBe(4);
});

class Draft {
  save() {}
}

it.each<[string, () => Draft]>([
  ['an instance', () => new Draft()],
  ['an object literal', () => ({ save() {} })],
])('lets go of %s that has a callback of its own, and was called', async (_, make) => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const app = await boot([]);
  let saves = 0;
  const references = Array.from({ length: 3 }, () => {
    const draft = make();
    app.get(Advisor).after(draft, 'save', () => saves++);
    draft.save();
    return new WeakRef(draft);
  });
  await sleep();
  collect();
  expect([saves, references.filter((reference) => reference.deref())]).toEqual([3, []]);
});
