import { describe, expect, it, jest } from '@jest/globals';
import { ModuleRef } from '@nestjs/core';
import { ForbiddenException } from '@nestjs/common';
import { Advise, Advisor } from 'nestjs-advisor';
import { adviceWith, boot, deferred, events, fail, Mark } from '../support/app.js';

const note = (label) => () => void events.push(label);

describe('a callback on an object', () => {
  const Refuse = adviceWith({ before: () => fail(new ForbiddenException()) }, { required: true });

  async function start() {
    class Shop {
      buy() {
        return 'bought';
      }
    }
    const app = await boot([Shop, Refuse, Mark]);
    return { Shop, shop: app.get(Shop), advisor: app.get(Advisor) };
  }

  it('cannot answer past a later pointcut, unless order says so', async () => {
    const { Shop, shop, advisor } = await start();
    advisor.around(shop, 'buy', () => 'answered');
    expect(shop.buy()).toBe('answered');
    const pointcut = advisor.addPointcut({ advice: Refuse, classes: [Shop] });
    expect(() => shop.buy()).toThrow(ForbiddenException);
    pointcut.remove();
    advisor.addPointcut({ advice: Refuse, classes: [Shop], order: 1 });
    expect(shop.buy()).toBe('answered');
  });

  it("runs among the class's in the order added, which describe shows", async () => {
    const { Shop, shop, advisor } = await start();
    advisor.after(shop, 'buy', note('first'));
    advisor.after(Shop, 'buy', note('second'));
    advisor.after(shop, 'buy', note('third'));
    advisor.addPointcut({ advice: Mark, classes: [Shop] });
    shop.buy();
    expect(events).toEqual(['Shop#buy', 'first', 'second', 'third']);
    const sources = advisor.describe(shop)[0].advice.map(({ source }) => source);
    expect(sources).toEqual(['pointcut', 'callback', 'callback', 'callback']);
  });

  it('keeps both its place and a spy on the class once the method is busy', async () => {
    const { Shop, shop, advisor } = await start();
    advisor.before(shop, 'buy', note('object'));
    advisor.addPointcut({ advice: Mark, classes: [Shop] });
    for (let calls = 0; calls < 1001; calls++) shop.buy();
    events.length = 0;
    const spy = jest.spyOn(Shop.prototype, 'buy');
    shop.buy();
    expect([spy.mock.calls.length, [...events].sort()]).toEqual([1, ['Shop#buy', 'object']]);
    spy.mockRestore();
    events.length = 0;
    shop.buy();
    expect(events).toEqual(['Shop#buy', 'object']);
  });
});

describe('class advice on an unlisted subclass that calls super', () => {
  it.each([
    ['a callback on it', (app, Sub) => app.get(Advisor).before(Sub, 'save', note('callback')).remove()],
    ['ModuleRef.create', (app, Sub) => app.get(ModuleRef).create(Sub)],
    [
      'a callback on an object that removes itself',
      (app, _, object) => {
        const handle = app.get(Advisor).before(object, 'save', () => handle.remove());
      },
    ],
  ])('runs once after %s', async (_, change) => {
    @Advise(Mark)
    class Base {
      save() {}
    }
    class Sub extends Base {
      override save() {
        super.save();
      }
    }
    class Leaf extends Sub {}
    const app = await boot([Mark], { options: { classes: [Base] } });
    const objects = [new Sub(), new Leaf()];
    for (const object of objects) object.save();
    await change(app, Sub, objects[0]);
    for (const object of objects) object.save();
    expect(events).toEqual(['Sub#save', 'Leaf#save', 'Sub#save', 'Leaf#save']);
  });
});

it("does not let a change on the parent into a subclass's call in progress", async () => {
  class Base {
    async save() {}
  }
  class Sub extends Base {}
  const advisor = (await boot([Sub])).get(Advisor);
  let gate = deferred();
  advisor.before(Sub, 'save', () => gate.promise);

  const early = new Sub().save();
  const handle = advisor.after(Base, 'save', note('parent'));
  gate.resolve();
  await early;
  expect(events).toEqual([]);

  gate = deferred();
  const late = new Sub().save();
  handle.remove();
  gate.resolve();
  await late;
  expect(events).toEqual(['parent']);
});
