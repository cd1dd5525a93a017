import type { Provider } from '../../nest/internals.js';
import type { ChainBuilder } from '../declared/declarations.js';
import type { Resolver } from '../found/found-advice.js';
import type { ClassDependencies, OwnerInfo } from '../owners/applied-use.js';

const NOTHING = { providers: [], isComplete: true } as const;

/**
 * Finds the providers that must exist before a class's advice can run: each advice, what it injects, and what its
 * options are read from. Each new instance asks, so the owner keeps the last answer.
 */
export class AdviceDependencies {
  private revision = 0;

  constructor(
    private readonly builder: ChainBuilder,
    private readonly resolver: Resolver,
  ) {}

  of(owner: OwnerInfo, subject: object): readonly Provider[] {
    return this.withUses(owner, subject).providers;
  }

  withUses(owner: OwnerInfo, subject: object): ClassDependencies {
    const { lastDependencies: last } = owner;
    if (last?.subject === subject && last.revision === this.revision) return last;
    const uses = this.builder.usesOn(owner, subject);
    const { providers, isComplete } = uses.length === 0 ? NOTHING : this.resolver.providersFor(uses);
    const dependencies = { subject, revision: this.revision, uses, providers };
    if (isComplete) owner.lastDependencies = dependencies;
    return dependencies;
  }

  /** Outdates the kept answers. To be called when options, modules or callbacks have changed. */
  forget(): void {
    this.revision++;
  }
}
