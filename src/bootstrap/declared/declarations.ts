import { isReleased } from '../../decorators/wrapper-installer.js';
import { wrappersAlong } from '../../decorators/wrapper-registry.js';
import type { Layer } from '../../engine/layer.js';
import type { Wrapper } from '../../engine/wrapper.js';
import type { Use } from '../../engine/use.js';
import { classOf, isPrototype, NONE, parentOf } from '../../reflect/objects.js';
import type { Attachments } from './attachments.js';
import { isInForce } from '../callbacks/token-callbacks.js';
import type { NestModule } from '../../nest/internals.js';
import type { Plans } from './plans.js';
import { advisedMethodAt } from '../found/method-facts.js';
import type { Resolver } from '../found/found-advice.js';
import type { OwnerInfo, AppliedUse } from '../owners/applied-use.js';
import type { ProviderNames } from '../owners/provider-names.js';

/** A callback on one object is resolved by the app that attached it, whichever app owns the object. */
const byAttachments = new WeakMap<Attachments, { resolver: Resolver; owner: OwnerInfo }>();

/** An applied use, with the resolver of the app that it belongs to. */
export interface Resolvable extends AppliedUse {
  readonly resolver: Resolver;
}

/** Gathers what runs on a method, from pointcuts, class decorators, method decorators and callbacks. */
export class ChainBuilder {
  constructor(
    private readonly plans: Plans,
    private readonly attachments: Attachments,
    private readonly resolver: Resolver,
    private readonly names: ProviderNames,
    private readonly isVisible: (module: object, viewer: object) => boolean,
    coreModule: NestModule,
  ) {
    const owner = { module: coreModule, provider: undefined, contextId: undefined, ownAdvice: undefined };
    byAttachments.set(attachments, { resolver, owner });
  }

  /**
   * The enabled uses on these wrappers for one subject, chain by chain and outermost first.
   * @param wrappers the subject's own first, and then those that it inherits
   * @param viewer the module whose view decides which lazy modules' uses are visible
   */
  usesAt(owner: OwnerInfo, wrappers: readonly Wrapper[], subject: object, viewer?: NestModule): Resolvable[] {
    const listed = new Set<Wrapper>();
    return wrappers.flatMap((wrapper) => {
      if (listed.has(wrapper) || isReleased(wrapper)) return [];
      const path = wrapper.pathFor(subject).wrappers;
      for (const one of path) listed.add(one);
      return this.usesOfChain(owner, path, subject, viewer);
    });
  }

  /** The uses on all the methods of a prototype, or on all the static methods of a class. */
  usesOn(owner: OwnerInfo, subject: object, viewer?: NestModule): readonly AppliedUse[] {
    const wrappers = wrappersAlong(subject);
    return wrappers.length === 0 ? NONE : this.usesAt(owner, wrappers, subject, viewer);
  }

  /** The layers of one chain. Throws if an advice cannot run. */
  layersAt(
    owner: OwnerInfo,
    wrappers: readonly Wrapper[],
    subject: object,
    isDetached: boolean,
    identity: object,
  ): Layer[] {
    const named = (typeof subject === 'function' ? undefined : owner.provider) ?? classOf(subject);
    const method = advisedMethodAt(
      wrappers.at(-1)!,
      subject,
      isDetached,
      this.names.finderOf(named),
      identity,
    );
    return this.usesOfChain(owner, wrappers, subject).flatMap(
      (applied) => applied.resolver.layerAt(applied, method) ?? [],
    );
  }

  /** @param wrappers those of one `CallPath` */
  private usesOfChain(
    owner: OwnerInfo,
    wrappers: readonly Wrapper[],
    subject: object,
    viewer = owner.module,
  ): Resolvable[] {
    const { resolver } = this;
    const plan = typeof subject === 'function' ? undefined : this.plans.of(prototypeFor(subject), owner);
    const wrapper = wrappers.at(-1)!;
    const apply = (use: Use): Resolvable => ({ use, wrapper, subject, owner, resolver });
    const attached = this.attachments
      .usesAt(wrappers, subject)
      .map(({ use, attachedBy }) =>
        attachedBy === this.attachments ? apply(use) : { ...apply(use), ...byAttachments.get(attachedBy)! },
      );
    const written: Use[] = [];
    for (const one of wrappers) written.push(...(plan?.get(one) ?? NONE));
    for (const one of wrappers) written.push(...one.declared);
    return written
      .map(apply)
      .concat(attached)
      .filter(
        ({ use, resolver: resolverOfUse }) =>
          resolverOfUse.isEnabled(use) &&
          (resolverOfUse !== resolver || !use.addedBy || this.isVisible(use.addedBy, viewer)),
      )
      .filter(isInForce)
      .filter(isFirstOfItsPointcut)
      .sort((a, b) => a.use.order - b.use.order);
  }
}

/** Two modules that load side by side may bring the same pointcut, which must still run once. */
function isFirstOfItsPointcut({ use }: AppliedUse, index: number, all: readonly AppliedUse[]): boolean {
  if (!use.advice || !use.pointcut) return true;
  return all.findIndex((other) => other.use.advice && other.use.pointcut === use.pointcut) === index;
}

function prototypeFor(subject: object): object {
  return isPrototype(subject) ? subject : (parentOf(subject) ?? subject);
}
