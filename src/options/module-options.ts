import type { DynamicModule, FactoryProvider, ModuleMetadata, Provider, Type } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { AdviceUsageError } from '../errors/advisor.error.js';
import { checkOptions } from './check-options.js';
import { aFunction, anything, aToken, listOf, type Rules } from './option-rules.js';

interface OptionsFactory<Options> {
  create(): Options | Promise<Options>;
}

/** What a `forRootAsync` takes. Give one of `useFactory`, `useClass` and `useExisting`. */
export interface AsyncOptions<Options> {
  /** Modules that export what the factory needs. */
  imports?: ModuleMetadata['imports'];
  /** The providers to pass to `useFactory`. */
  inject?: FactoryProvider['inject'];
  /** Makes the options. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in Nest: the types of `inject` are unknown
  useFactory?: (...injected: any[]) => Options | Promise<Options>;
  /** A class to instantiate, whose `create()` makes the options. */
  useClass?: Type<OptionsFactory<Options>>;
  /** A provider that exists already, whose `create()` makes the options. */
  useExisting?: Type<OptionsFactory<Options>> | string | symbol;
}

const RULES: Rules<AsyncOptions<unknown>> = {
  imports: listOf(anything),
  inject: listOf(anything),
  useFactory: aFunction,
  useClass: aFunction,
  useExisting: aToken,
};

export function checkAsyncOptions(options: AsyncOptions<unknown>, module: { name: string }): void {
  const subject = `${module.name}.forRootAsync`;
  checkOptions(options, RULES, subject);
  if ([options.useFactory, options.useClass, options.useExisting].filter(Boolean).length === 1) return;
  throw new AdviceUsageError(`${subject}: Give one of "useFactory", "useClass" and "useExisting".`);
}

/** A dynamic module that provides the value under the token. */
export function providing(module: Type, token: symbol, value: unknown): DynamicModule {
  return { module, providers: [{ provide: token, useValue: value }, distinguishingProvider()] };
}

/** @param accept checks the options, and turns them into what the token provides */
export function providingAsync<Options>(
  module: Type,
  token: symbol,
  { imports = [], inject, useFactory, useClass, useExisting }: AsyncOptions<Options>,
  accept: (options: Options) => unknown,
): DynamicModule {
  const make = useFactory ?? ((factory: OptionsFactory<Options>) => factory.create());
  const provider: Provider = {
    provide: token,
    inject: useFactory ? inject : [(useClass ?? useExisting)!],
    useFactory: async (...injected: [OptionsFactory<Options>]) => accept(await make(...injected)),
  };
  return {
    module,
    imports,
    providers: [provider, ...(useClass ? [useClass] : []), distinguishingProvider()],
  };
}

/** Nest 10 merges dynamic modules whose options look alike as JSON, as any two RegExps or closures do. */
function distinguishingProvider(): Provider {
  return { provide: 'nestjs-advisor module id', useValue: randomUUID() };
}
