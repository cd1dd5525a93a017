import { expect, it } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Auditable, CallRetrier, Exclusive, Loggable, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { DataSource } from 'typeorm';
import { boot } from '../support/app';
import { clsWithTypeOrm, createDatabase, openPrisma, openTypeOrm, providing } from '../support/postgres';

function bankWith(advice) {
  @Injectable()
  class Bank {
    @advice
    async deposit() {}

    @advice
    async withdraw() {}
  }
  return Bank;
}

const typeOrm = async () => [providing(DataSource, await openTypeOrm(await createDatabase()))];
const warningsOf = async (advice, imports, options = {}) =>
  (await boot([bankWith(advice)], { imports: [CacheAdviceModule.forRoot(), ...imports], options })).logs.at(
    'warn',
  );
const oneWarning = (text) => [expect.stringMatching(new RegExp(`${text}.*Set transactions: true`))];

it.each([
  ['TypeORM', typeOrm],
  ['Prisma', async () => [providing('prisma', openPrisma(await createDatabase()))]],
  ['@nestjs-cls/transactional', async () => clsWithTypeOrm(await openTypeOrm(await createDatabase()))],
])('an app with %s that has not set `transactions` is warned once', async (name, imports) => {
  expect(await warningsOf(Auditable(), await imports())).toEqual(oneWarning(name));
});

it.each([
  ['Cacheable', Cacheable()],
  ['Exclusive', Exclusive()],
  ['Retryable', Retryable()],
  ['TimeLimited', TimeLimited({ ms: 1000 })],
])('the warning names %s and its method', async (name, advice) => {
  expect(await warningsOf(advice, await typeOrm())).toEqual(oneWarning(`${name} on Bank#`));
});

it.each([true, false])('transactions: %p silences it', async (transactions) => {
  expect(await warningsOf(Auditable(), await typeOrm(), { transactions })).toEqual([]);
});

it('there is none without a boundary, or without advice that transactions concern', async () => {
  expect(await warningsOf(Auditable(), [])).toEqual([]);
  expect(await warningsOf(Loggable(), await typeOrm())).toEqual([]);
  expect(await warningsOf(Retryable(), await typeOrm(), { disable: [CallRetrier] })).toEqual([]);
});

it('a lazy module that brings the advice or the boundary is warned of when it loads', async () => {
  @Module({ providers: [bankWith(Auditable())] })
  class LazyAdvice {}
  @Module({ imports: await typeOrm() })
  class LazyDatabase {}

  for (const [{ app, logs }, module] of [
    [await boot([], { imports: await typeOrm() }), LazyAdvice],
    [await boot([bankWith(Auditable())]), LazyDatabase],
  ] as const) {
    expect(logs.at('warn')).toEqual([]);
    app.useLogger(logs);
    await app.get(LazyModuleLoader).load(() => module);
    expect(logs.at('warn')).toEqual(oneWarning('TypeORM'));
  }
});
