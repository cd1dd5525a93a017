import type { FactoryProvider, ModuleMetadata, Provider } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { aFunction, anything, listOf, required, type Rules } from './option-rules.js';

/** Options that a factory makes from other providers, as in every Nest module's `forRootAsync`. */
export interface AsyncOptions<Options> {
  /** Modules that export what `inject` names. */
  imports?: ModuleMetadata['imports'];
  /** The providers to pass to the factory. */
  inject?: FactoryProvider['inject'];
  /** Makes the options. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in Nest: the types of `inject` are unknown
  useFactory: (...injected: any[]) => Options | Promise<Options>;
}

export const ASYNC_RULES: Rules<AsyncOptions<unknown>> = {
  imports: listOf(anything),
  inject: listOf(anything),
  useFactory: required(aFunction),
};

export function asyncProvider<Options>(
  token: symbol,
  { inject, useFactory }: AsyncOptions<Options>,
  accept: (options: Options) => unknown,
): Provider {
  return {
    provide: token,
    inject,
    useFactory: async (...injected: unknown[]) => accept(await useFactory(...injected)),
  };
}

/** Nest 10 merges dynamic modules whose options look alike as JSON, as any two RegExps or closures do. */
export function distinguishingProvider(): Provider {
  return { provide: 'nestjs-advisor module id', useValue: randomUUID() };
}
