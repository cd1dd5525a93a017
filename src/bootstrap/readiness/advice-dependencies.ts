import type { Provider } from '../../nest/internals.js';
import type { ChainBuilder } from '../owners/chain-builder.js';
import type { Resolver } from '../resolve/resolver.js';
import type { ClassNeeds, Receivers } from '../resolve/applied-use.js';

const NOTHING = { providers: [], isComplete: true } as const;

/** The providers that the advice of a class runs on. Each new instance asks, so the last answer is kept. */
export class Needs {
  private revision = 0;

  constructor(
    private readonly builder: ChainBuilder,
    private readonly resolver: Resolver,
  ) {}

  of(receivers: Receivers, subject: object): readonly Provider[] {
    return this.withSites(receivers, subject).providers;
  }

  withSites(receivers: Receivers, subject: object): ClassNeeds {
    const { lastNeeds: last } = receivers;
    if (last?.subject === subject && last.revision === this.revision) return last;
    const sites = this.builder.usesOn(receivers, subject);
    const { providers, isComplete } = sites.length === 0 ? NOTHING : this.resolver.providersFor(sites);
    const needs = { subject, revision: this.revision, sites, providers };
    if (isComplete) receivers.lastNeeds = needs;
    return needs;
  }

  /** To be called when options, modules or callbacks have changed. */
  forget(): void {
    this.revision++;
  }
}
