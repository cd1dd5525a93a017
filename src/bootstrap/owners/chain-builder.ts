import { wrappersAlong } from '../../decorators/wrapper-registry.js';
import type { Layer } from '../../engine/layer.js';
import type { Wrapper } from '../../engine/wrapper.js';
import type { Use } from '../../engine/use.js';
import { classOf, isPrototype, NONE, parentOf } from '../../reflect/objects.js';
import type { Attachments } from '../callbacks/attachments.js';
import type { NestModule } from '../../nest/internals.js';
import type { Plans } from '../plans/plans.js';
import { advisedMethodAt } from '../resolve/method-facts.js';
import type { Resolver } from '../resolve/resolver.js';
import type { Receivers, UseSite } from '../resolve/applied-use.js';
import type { ProviderNames } from './provider-names.js';

/** A callback on one object is resolved by the app that attached it, whichever app owns the object. */
const byAttachments = new WeakMap<Attachments, { resolver: Resolver; receivers: Receivers }>();

interface Resolvable extends UseSite {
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
    home: NestModule,
  ) {
    const receivers = { module: home, provider: undefined, contextId: undefined, loaded: undefined };
    byAttachments.set(attachments, { resolver, receivers });
  }

  /** Outermost first. @param viewer a module whose load counts as done */
  usesAt(receivers: Receivers, wrapper: Wrapper, subject: object, viewer = receivers.module): Resolvable[] {
    const { resolver } = this;
    const plan = typeof subject === 'function' ? undefined : this.plans.of(prototypeFor(subject), receivers);
    const siteOf = (use: Use): Resolvable => ({ use, wrapper, subject, receivers, resolver });
    const attached = this.attachments
      .usesAt(wrapper, subject)
      .map(({ use, table }) =>
        table === this.attachments ? siteOf(use) : { ...siteOf(use), ...byAttachments.get(table)! },
      );
    return [...(plan?.get(wrapper) ?? []), ...wrapper.declared]
      .map(siteOf)
      .concat(attached)
      .filter(
        ({ use, resolver: own }) =>
          own.isEnabled(use) && (own !== resolver || !use.addedBy || this.isVisible(use.addedBy, viewer)),
      )
      .filter(isFirstOfItsPointcut)
      .sort((a, b) => a.use.order - b.use.order);
  }

  /** On all the methods of a prototype or class. */
  usesOn(receivers: Receivers, subject: object, viewer?: NestModule): readonly UseSite[] {
    const wrappers = wrappersAlong(subject);
    return wrappers.length === 0
      ? NONE
      : wrappers.flatMap((wrapper) => this.usesAt(receivers, wrapper, subject, viewer));
  }

  layersAt(receivers: Receivers, wrapper: Wrapper, subject: object, isDetached: boolean): Layer[] {
    const named = (typeof subject === 'function' ? undefined : receivers.provider) ?? classOf(subject);
    const method = advisedMethodAt(wrapper, subject, isDetached, this.names.finderOf(named));
    return this.usesAt(receivers, wrapper, subject).flatMap((at) => at.resolver.layerAt(at, method) ?? []);
  }
}

function isFirstOfItsPointcut({ use }: UseSite, index: number, all: readonly UseSite[]): boolean {
  if (!use.advice || !use.pointcut) return true;
  return all.findIndex((other) => other.use.advice && other.use.pointcut === use.pointcut) === index;
}

function prototypeFor(subject: object): object {
  return isPrototype(subject) ? subject : (parentOf(subject) ?? subject);
}
