import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import { Advise } from 'nestjs-advisor';
import { boot, events, Mark, serve } from '../support/app.js';

const scopedMark = { provide: Mark, useClass: Mark, scope: Scope.REQUEST };

class Users {
  @Advise(Mark) canActivate() {
    return false;
  }
}

describe('request-scoped advice', () => {
  class Guard {
    @Inject(Users) users;
    canActivate() {
      return this.users.canActivate();
    }
  }
  @Controller()
  class Routes {
    @Get() get() {}
  }

  it.each([
    { provide: APP_GUARD, useExisting: Users },
    { provide: APP_GUARD, inject: [Users], useFactory: (users) => users },
    ...[APP_GUARD, APP_INTERCEPTOR, APP_PIPE, APP_FILTER].map((provide) => ({ provide, useClass: Guard })),
  ])('fails the bootstrap if a singleton $provide needs its class (%#)', async (global) => {
    // Newer versions of Nest refuse it themselves.
    await expect(serve([Users, scopedMark, global], { controllers: [Routes] })).rejects.toThrow(
      /request-scoped/,
    );
  });

  it('lets that guard work once it has the scope that the message asks for', async () => {
    const guard = { provide: APP_GUARD, useClass: Guard, scope: Scope.REQUEST };
    const { get } = await serve([Users, scopedMark, guard], { controllers: [Routes] });
    expect([(await get('/')).status, events]).toEqual([403, ['Users#canActivate']]);
  });

  it('warns of each lifecycle hook that Nest no longer calls', async () => {
    class Reports extends Users {
      onModuleDestroy() {}
    }
    @Module({ providers: [Users, Reports, scopedMark] })
    class UsersModule {
      constructor(@Inject(Users) readonly users) {}
      onModuleInit() {}
    }
    const { logs } = await boot([], { imports: [UsersModule] });
    expect(logs.matching(/never calls/).map((line) => line.split('. ')[0])).toEqual([
      'Mark on Users is request-scoped, so UsersModule is too, and Nest never calls its onModuleInit',
      'Mark on Reports is request-scoped, so Reports is too, and Nest never calls its onModuleDestroy',
    ]);
  });

  it('does not warn of a class that is request-scoped in any case', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Reports extends Users {
      onModuleInit() {}
    }
    expect((await boot([Users, Reports, scopedMark])).logs.at('warn')).toEqual([]);
  });
});
