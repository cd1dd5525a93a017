import { describe, expect, it } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { Advise } from 'nestjs-advisor';
import { boot, events, Mark } from '../support/app.js';

describe.each<[string, any]>([
  ['ModuleRef', ModuleRef],
  ['LazyModuleLoader', LazyModuleLoader],
])('a test that mocks %s', (_, token) => {
  const mock = Object.freeze({ isMock: true });

  @Injectable({ scope: Scope.TRANSIENT })
  class PerClass extends Mark {}

  @Injectable()
  class Shop {
    constructor(@Inject(token) readonly injected: unknown) {}
    @Advise(PerClass) buy() {}
  }

  it.each<[string, any[], any]>([
    ['useValue', [{ provide: token, useValue: mock }], undefined],
    ['useFactory', [{ provide: token, useFactory: () => mock }], undefined],
    ['overrideProvider', [], (builder) => builder.overrideProvider(token).useValue(mock)],
  ])('with %s gets its mock and its advice', async (_, providers, customise) => {
    const shop = (await boot([Shop, PerClass, ...providers], { customise })).get(Shop);
    shop.buy();
    expect(shop.injected).toBe(mock);
    expect(events).toEqual(['Shop#buy']);
  });
});
