import type { Provider } from '../nest/internals.js';
import type { ChainBuilder } from '../owners/chain-builder.js';
import type { Resolver } from '../resolve/resolver.js';
import type { Receivers } from '../resolve/use-site.js';

const NONE: readonly Provider[] = [];

/** The providers that the advice of a class runs on. Each new instance asks, so the last answer is kept. */
export class Needs {
  private revision = 0;

  constructor(
    private readonly builder: ChainBuilder,
    private readonly resolver: Resolver,
  ) {}

  of(receivers: Receivers, subject: object): readonly Provider[] {
    const { lastNeeds: last } = receivers;
    if (last?.subject === subject && last.revision === this.revision) return last.providers;
    const sites = this.builder.usesOn(receivers, subject);
    const { providers, isComplete } =
      sites.length === 0 ? { providers: NONE, isComplete: true } : this.resolver.providersFor(sites);
    if (isComplete) receivers.lastNeeds = { subject, revision: this.revision, providers };
    return providers;
  }

  /** Spares the many classes without advice a second look. */
  hasUses(receivers: Receivers, subject: object): boolean {
    return this.of(receivers, subject) !== NONE;
  }

  /** To be called when options, modules or callbacks have changed. */
  forget(): void {
    this.revision++;
  }
}
