import { describe, expect, it } from '@jest/globals';
import { Advise, AdvisorModule, Loggable } from 'nestjs-advisor';
import { adviceWith, boot, bootWith, compile, fail } from '../support/app.js';

const importing = (...all: any[]) => ({
  options: null,
  imports: all.map((one) => AdvisorModule.forRoot(one)),
});

describe('two imports of AdvisorModule', () => {
  it.each([
    ['loggable', { level: 'debug' }, { level: 'log' }],
    ['auditable', { actor: () => 'a' }, { actor: () => 'b' }],
    ['timeLimited', { ms: 1 }, { ms: 2 }],
    ['retryable', { attempts: 1 }, {}],
  ])('that disagree on %s get one warning, which says where the winner is', async (name, first, second) => {
    const { logs } = await boot([], importing({ [name]: first }, { [name]: second }, { [name]: second }));
    expect(logs.at('warn')).toEqual([
      expect.stringMatching(`two values for "${name}", and uses the one at .*settings\\.spec\\.\\w+:\\d+\\.`),
    ]);
  });

  it('use the first defaults, also beside forRootAsync', async () => {
    class Shop {
      @Loggable() buy() {}
    }
    const setup = importing({ loggable: { level: 'debug' } });
    setup.imports.unshift(
      AdvisorModule.forRootAsync({ useFactory: () => ({ loggable: { level: 'verbose' } }) }),
    );
    const { it: shop, logs } = await bootWith(Shop, [], setup);
    shop.buy();
    expect(logs.at('debug')).toContain('Called: Shop#buy()');
    expect(logs.at('warn')).toHaveLength(1);
  });

  it('get no warning for equal defaults, or for options that add up', async () => {
    const options = () => ({
      loggable: { redact: ['iban'] },
      classes: [class {}],
      onCallbackError() {},
      classifyError: () => undefined,
    });
    expect((await boot([], importing(options(), options(), {}))).logs.at('warn')).toEqual([]);
  });
});

it('runs an object from new without its required advice, while an app lists its class and disables that', async () => {
  const Guard = adviceWith({ before: () => fail() }, { required: true });
  class Shop {
    @Advise(Guard) buy() {
      return 'bought';
    }
  }
  const app = await compile([], { options: { classes: [Shop], disable: [Guard] } });
  expect(new Shop().buy()).toBe('bought');
  await app.init();
  await app.close();
  expect(() => new Shop().buy()).toThrow('is required on Shop#buy');
});
