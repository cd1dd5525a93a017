import { describe, expect, it } from '@jest/globals';
import { Advise, Advisor } from 'nestjs-advisor';
import { boot, bootWith, events, Mark } from './support/app.js';

describe('a Proxy that passes for an object literal', () => {
  const disguised = (target) => new Proxy(target, { getPrototypeOf: () => Object.prototype });

  it('gets the advice of its class, and so does what is derived from it', async () => {
    class Client {
      constructor() {
        return disguised(this);
      }
      connect() {}
    }
    @Advise(Mark)
    class Database extends Client {
      find() {}
    }
    const { app, it: database } = await bootWith(Database, [Mark]);
    database.connect();
    disguised(Object.create(database)).find();
    expect(events).toEqual(['Database#connect', 'Database#find']);
    expect(app.get(Advisor).describe(database)).toEqual(app.get(Advisor).describe(Database));
  });

  it('may refuse every read, or answer each with another Proxy', async () => {
    const endless = () => disguised(new Proxy(() => {}, { get: (_, key) => answer(key) }));
    const answer = (key) => (key === 'then' ? undefined : endless());
    const refuse = (_, key) => {
      if (key === 'constructor' && isArmed) throw new Error('refused');
    };
    let isArmed = false;
    class Service {
      @Advise(Mark) static run() {}
    }
    await boot([Service, Mark]);
    isArmed = true;
    for (const receiver of [endless(), new Proxy({}, { get: refuse })]) Service.run.call(receiver);
    expect(events).toEqual(['Service#run', 'Service#run']);
  });
});
