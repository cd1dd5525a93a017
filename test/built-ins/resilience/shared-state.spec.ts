import { expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { bootWith } from '../../support/app.js';

it('a setting that a lazy module gives to a limit that is in use gets a warning', async () => {
  class Orders {
    @ConcurrencyLimit({ name: 'db' })
    async list() {}
  }
  class Reports {
    @ConcurrencyLimit({ name: 'db', limit: 2 })
    async build() {}
  }
  @Module({ providers: [Reports] })
  class ReportsModule {}

  const {
    app,
    it: orders,
    logs,
  } = await bootWith(Orders, [], { imports: [ResilienceAdviceModule.forRoot()] });
  await orders.list();
  await app.get(LazyModuleLoader).load(() => ReportsModule);
  expect(logs.at('warn')).toEqual([
    expect.stringMatching(/"limit" that Reports#build gives.*ignored.*Orders#list/),
  ]);
});
