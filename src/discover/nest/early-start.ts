import type { FactoryProvider } from '@nestjs/common';
import { AdvisorError } from '../../errors/advisor.error.js';
import { everythingIn, staticSlotOf, type NestModule, type Provider } from './internals.js';

/**
 * A provider that is made before any class is constructed and before any provider is handed to another.
 * Only a factory with no dependencies runs that early, and Nest calls it as a method of its own wrapper.
 */
export function earliestProvider(
  token: FactoryProvider['provide'],
  make: (home: NestModule) => object,
): FactoryProvider {
  return {
    provide: token,
    useFactory(this: Provider | undefined) {
      if (this?.host?.container) return make(this.host);
      throw new AdvisorError(
        'nestjs-advisor cannot reach the container of this version of Nest. Use Nest 10, 11 or 12.',
      );
    },
  };
}

/** Nest has no hook for a bootstrap that fails because a provider could not be made. */
export function onProviderFailure(modules: Iterable<NestModule>, listener: () => void): void {
  const check = (error: unknown): void => void (error && listener());
  for (const module of modules) {
    for (const one of everythingIn(module)) void staticSlotOf(one).donePromise?.then(check);
  }
}

/**
 * Puts one module's lifecycle hooks before all others and one module's after. Which is which at shutdown
 * depends on the version: Nest 11 reversed the order.
 */
export function bracketLifecycle(first: NestModule, lastType: unknown): void {
  first.distance = Infinity;
  for (const module of first.imports) if (module && module.metatype === lastType) module.distance = -1;
}
