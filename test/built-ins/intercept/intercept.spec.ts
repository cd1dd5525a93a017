import { describe, expect, it } from '@jest/globals';
import { ClassSerializerInterceptor, SerializeOptions } from '@nestjs/common';
import { Exclude, Expose } from 'class-transformer';
import { AdviceUsageError, Intercept, InterceptorAdapter } from 'nestjs-advisor';
import { delay, isObservable, map, of } from 'rxjs';
import { bootWith, fail, rejectionOf } from '../../support/app.js';
import { KINDS, methodOf } from '../../support/kinds.js';

class Interceptor {}
const intercepted = (kind, intercept) =>
  methodOf(kind, [Intercept(Interceptor as any)], [{ provide: Interceptor, useValue: { intercept } }]);

describe.each(KINDS)('@Intercept on a %s method', (kind) => {
  it('shows the interceptor the call, and keeps the kind of result', async () => {
    const { it: subject, call } = await intercepted(kind, (context, next) =>
      next
        .handle()
        .pipe(
          map((value) => [
            value,
            context.getClass(),
            context.getHandler(),
            context.getArgs()[1],
            context.getArgByIndex(1),
          ]),
        ),
    );
    expect(await call(() => 'value', 'arg')).toEqual([
      'value',
      subject.constructor,
      subject.run,
      'arg',
      'arg',
    ]);
    const result = subject.run(() => 1);
    expect([result instanceof Promise, isObservable(result)]).toEqual([
      kind === 'Promise',
      kind === 'Observable',
    ]);
  });

  it("passes the method's error on, and lets the interceptor answer by itself", async () => {
    const error = new Error('own');
    expect(
      await rejectionOf((await intercepted(kind, (_, next) => next.handle())).call(() => fail(error))),
    ).toBe(error);
    expect(await (await intercepted(kind, () => of('cached'))).call(fail)).toBe('cached');
  });

  it.each(['switchToHttp', 'switchToRpc', 'switchToWs'])('explains why %s does not fit', async (method) => {
    const { call } = await intercepted(kind, (context) => context[method]());
    await expect(call(fail)).rejects.toThrow(/Interceptor on Subject#run asks for .* @UseInterceptors/);
  });
});

describe('@Intercept', () => {
  it("runs Nest's ClassSerializerInterceptor, from a decorator or a pointcut", async () => {
    class User {
      name = 'Jane';
      @Exclude() password = 'hunter2';
      @Expose({ groups: ['admin'] }) role = 'owner';
    }
    class Users {
      @Intercept(ClassSerializerInterceptor) async find() {
        return new User();
      }
      @SerializeOptions({ groups: ['admin'] }) async all() {
        return [new User()];
      }
    }
    const pointcuts = [
      { advice: InterceptorAdapter, options: ClassSerializerInterceptor, classes: [Users], methods: ['all'] },
    ];
    const { it: users } = await bootWith(Users, [ClassSerializerInterceptor], { options: { pointcuts } });
    expect([await users.find(), await users.all()]).toEqual([
      { name: 'Jane' },
      [{ name: 'Jane', role: 'owner' }],
    ]);
  });

  it('keeps an undeclared promise, and refuses what would change the kind of result', async () => {
    const slow = await intercepted('sync', (_, next) => next.handle().pipe(delay(1)));
    expect(await slow.call(async () => 1)).toBe(1);
    await expect(slow.call(() => 1)).rejects.toThrow(/did not finish at once/);
    await expect(slow.call(() => of(1))).rejects.toThrow(AdviceUsageError);
    await expect(intercepted('sync', async () => {})).rejects.toThrow(/Interceptor is asynchronous/);
  });

  it('refuses at bootstrap what is no interceptor provider', async () => {
    await expect(methodOf('sync', [Intercept(Interceptor as any)])).rejects.toThrow(
      /no module provides Interceptor/,
    );
    await expect(methodOf('sync', [Intercept(undefined as any)])).rejects.toThrow(/Give it the class/);
    await expect(intercepted('sync', undefined)).rejects.toThrow(/with an intercept method/);
  });
});
