import { getOrAdd } from '../../support/objects.js';
import type { Provider } from '../nest/internals.js';
import type { ChainBuilder } from '../owners/chain-builder.js';
import type { Resolver } from '../resolve/resolver.js';
import type { Receivers } from '../resolve/use-site.js';

/** The providers that the advice of a class runs on. They are asked for with each new instance, and so are kept. */
export class Needs {
  private known = new WeakMap<Receivers, Map<object, readonly Provider[]>>();

  constructor(
    private readonly builder: ChainBuilder,
    private readonly resolver: Resolver,
  ) {}

  of(receivers: Receivers, subject: object): readonly Provider[] {
    const bySubject = getOrAdd(this.known, receivers, () => new Map());
    return getOrAdd(bySubject, subject, () =>
      this.resolver.providersFor(this.builder.usesOn(receivers, subject)),
    );
  }

  /** To be called when options or modules have changed. */
  forget(): void {
    this.known = new WeakMap();
  }
}
