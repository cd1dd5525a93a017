import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Auditable, CallLogger, Loggable, optionsFrom, Retryable } from 'nestjs-advisor';
import { fail, rejectionOf, thrownBy } from '../support/app.js';
import { bootInspected, shapeOf } from './support.js';

const MASK = '[REDACTED]';

describe('the values in a watch', () => {
  @Injectable()
  class Users {
    save(user: any) {
      user.name = 'changed';
    }
    signIn(_name: string, password: string) {
      fail(new Error(`No user has ${password}`));
    }
  }

  it('are the arguments as they came, masked, and errors that repeat no secret', async () => {
    const { app, record } = await bootInspected([Users]);
    const signIn = () => thrownBy(() => app.get(Users).signIn('ada', 'hunter22'));
    const [saved] = await record(() => app.get(Users).save({ name: 'ada', apiKey: 'k-1', n: 1n }), {
      args: true,
    });
    expect(saved.args).toEqual([{ name: 'ada', apiKey: MASK, n: '1' }]);
    const [failed] = await record(signIn);
    expect(failed.error).toEqual({ name: 'Error', message: `No user has ${MASK}` });
    expect(failed).not.toHaveProperty('args');
  });

  it("follow the app's loggable and auditable settings, also from optionsFrom", async () => {
    const { app, record } = await bootInspected([Users, { provide: 'names', useValue: ['shoe'] }], {
      options: {
        loggable: optionsFrom('names', (redact) => ({ redact })),
        auditable: { redactPatterns: [/ZX-\d+/] },
      },
    });
    const save = () => app.get(Users).save({ shoe: 44, note: 'see ZX-81', hat: 7 });
    const [tree] = await record(save, { args: true }, { classes: [Users] });
    expect(tree.args).toEqual([{ shoe: MASK, note: `see ${MASK}`, hat: 7 }]);
  });

  it("hide what the method's own advice hides, in the whole tree", async () => {
    @Injectable()
    @Auditable({ redact: ['shoe'] }, { methods: ['byClass'] })
    class Vault {
      outer(text: string) {
        this.byPosition(text, 'plain');
      }
      @Loggable({ redactArgs: [0] })
      byPosition(first: string, _second: string) {
        this.inner(`got ${first}`);
      }
      inner(text: string) {
        fail(new Error(text));
      }
      byClass(_value: object) {}
      byPointcut(_text: string) {}
      @Loggable({ args: false })
      unlogged(_text: string) {}
      @Loggable({ reveal: ['token'] })
      @Auditable()
      disputed(_value: object) {}
      @Loggable({ reveal: ['token'] })
      revealed(_value: object) {}
    }
    const pointcut = { advice: CallLogger, classes: [Vault], methods: ['byPointcut'] };
    const { app, record } = await bootInspected([Vault], {
      options: { pointcuts: [{ ...pointcut, options: { redactPatterns: [/ZX-\d+/] } }] },
    });
    const vault = app.get(Vault);
    const [nested, ...flat] = await record(
      () => {
        thrownBy(() => vault.outer('swordfish'));
        vault.byClass({ shoe: 44 });
        vault.byPointcut('ZX-81');
        vault.unlogged('diary');
        vault.disputed({ token: 'abcdef' });
        vault.revealed({ token: 'abcdef' });
      },
      { args: true },
    );
    expect(nested.children[0].args).toEqual([MASK, 'plain']);
    expect(nested.error!.message).toBe(`got ${MASK}`);
    expect(JSON.stringify(nested)).not.toContain('swordfish');
    expect(flat.map(({ args }) => args![0])).toEqual([
      { shoe: MASK },
      MASK,
      MASK,
      { token: MASK },
      { token: 'abcdef' },
    ]);
  });

  it('hide a secret that a logged method overwrites before it throws it', async () => {
    @Injectable()
    class Hasher {
      @Loggable()
      hash(user: { password: string }) {
        const plain = user.password;
        user.password = 'hashed';
        fail(new Error(`${plain} is weak`));
      }
    }
    const { app, record } = await bootInspected([Hasher]);
    const [tree] = await record(() => thrownBy(() => app.get(Hasher).hash({ password: 'hunter22' })));
    expect(tree.error!.message).toBe(`${MASK} is weak`);
  });

  it('leave out the texts in the events of an unwatched method', async () => {
    @Injectable()
    class Client {
      outer() {
        return this.send('hunter22').catch(() => undefined);
      }
      @Retryable({ attempts: 2, delayMs: 1 })
      async send(password: string) {
        fail(new Error(`refused ${password}`));
      }
    }
    const { app, record } = await bootInspected([Client]);
    const client = app.get(Client);
    const [outer] = await record(() => client.outer(), {}, { classes: [Client], methods: ['outer'] });
    expect(outer.events[0]).toMatchObject({ methodName: 'send', attempt: 1, error: { message: '' } });
    const [send] = await record(() => rejectionOf(client.send('hunter22')));
    expect(send.events[0].error!.message).toBe(`refused ${MASK}`);
  });

  it("use the app's formatters, whose own calls are not recorded", async () => {
    class Money {
      cents = 5;
    }
    @Injectable()
    class Till {
      take(_money: Money) {}
      format(money: Money) {
        return `${money.cents}c`;
      }
    }
    const { app, record } = await bootInspected([Till], {
      options: { loggable: { formatters: [[Money, (money) => app.get(Till).format(money)]] } },
    });
    const trees = await record(() => app.get(Till).take(new Money()), { args: true });
    expect(trees.map(shapeOf)).toEqual(['take']);
    expect(trees[0].args).toEqual(['5c']);
  });
});
