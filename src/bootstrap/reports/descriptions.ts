import { wrappersAlong, wrappersOn } from '../../decorators/wrapper-registry.js';
import type { AdviceClass, AdviceSource } from '../../engine/advice.js';
import { adviceRevision } from '../../engine/outdating.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { nameOf, resolveAdvice } from '../../engine/use.js';
import { builtInFactsOf } from '../../errors/built-in-facts.js';
import { classNameOf, getOrAdd, isObject, lineageOf, ownProperty, type Key } from '../../reflect/objects.js';
import { identityOf } from '../../reflect/identity.js';
import { lastingInstancesOf } from '../../nest/internals.js';
import { hasOwnCallbacks } from '../declared/attachments.js';
import { readTarget } from '../callbacks/callback-target.js';
import type { TokenCallbacks } from '../callbacks/token-callbacks.js';
import type { AppliedUse, AppOwner } from '../owners/app-owner.js';
import type { Declarations } from '../declared/declarations.js';
import type { Owners } from '../owners/owners.js';
import { foreignWrappersAmong } from './foreign-wrappers.js';
import { UseDetails, type AdviceDetails } from './use-details.js';

/** What is on one method. */
export interface MethodDescription<Details = unknown> {
  /** The class, which may inherit the method. */
  className: string;
  /** The method's name. A symbol is spelt `Symbol(description)`. */
  methodName: string;
  /** Whether the method is static. */
  static: boolean;
  /** Outermost first. */
  advice: ({ name: string; source: AdviceSource } & Details)[];
}

interface AdvisedMember {
  readonly subject: object;
  readonly key: Key;
  /** Outermost first. */
  readonly uses: readonly AppliedUse[];
}

/** Lists the advice that an app has on each method. */
export class Descriptions {
  constructor(
    private readonly owners: Owners,
    private readonly declared: Declarations,
    private readonly tokens: TokenCallbacks,
  ) {}

  /** @param target a class, an object or a token, or nothing for every class that the app knows */
  of(target?: object | Key, withDetails = false): MethodDescription[] {
    const details = withDetails ? new UseDetails() : undefined;
    return Array.from(this.methodsOf(target), (method) => describe(method, (use) => details?.of(use)));
  }

  /** Changes whenever a description may have changed. */
  get revision(): number {
    return adviceRevision() + this.declared.revision;
  }

  /** Every advised method in detail, one at a time, so that the inspector can pause between them. */
  *each(): Generator<
    MethodDescription<AdviceDetails & { builtIn?: string }> & { foreignWrappers: number[] }
  > {
    const details = new UseDetails();
    const detailsOf = (applied: AppliedUse): AdviceDetails & { builtIn?: string } => ({
      builtIn: builtInFactsOf(applied.use.advice && resolveAdvice(applied.use.advice))?.name,
      ...details.of(applied),
    });
    for (const method of this.methodsOf(undefined)) {
      const wrappers = method.uses.map(({ wrapper }) => wrapper);
      const foreignWrappers = foreignWrappersAmong(wrappers, method.subject);
      yield { foreignWrappers, ...describe(method, detailsOf) };
    }
  }

  /** The options, unmasked, of each advice on one method whose class passes the test. */
  optionsOn(receiver: object, methodName: string, test: (advice: AdviceClass) => boolean): unknown[] {
    const owner = this.owners.of(receiver);
    const wrappers = wrappersAlong(receiver).filter(({ location }) => String(location.key) === methodName);
    const uses = owner ? this.declared.usesAt(owner, wrappers, receiver) : [];
    return uses.flatMap((applied) => {
      const advice = applied.use.advice && resolveAdvice(applied.use.advice);
      return advice && test(advice) ? (applied.owner.app.found.optionsOf(applied) ?? []) : [];
    });
  }

  private *methodsOf(target: object | Key | undefined): Generator<AdvisedMember> {
    for (const [subject, owner] of this.ownersOf(target)) {
      if (!owner) continue;
      for (const [key, wrappers] of wrappersEntered(subject)) {
        const all = this.declared.usesAt(owner, wrappers, subject);
        // A getter and its setter have a wrapper each, and share their uses.
        const uses = [...new Map(all.map((applied) => [applied.use, applied])).values()];
        if (uses.length > 0) yield { subject, key, uses };
      }
    }
  }

  private ownersOf(target: object | Key | undefined): Map<object, AppOwner | undefined> {
    const named = target === undefined ? undefined : readTarget(target, false, 'Advisor#describe');
    const staticSide = typeof target === 'function' ? target : undefined;
    const subjects = named ? [named.holder, staticSide].filter(isObject) : this.owners.classes.subjects();
    const owned = new Map(subjects.map((subject) => [subject, this.owners.of(subject)]));
    // A class may have several providers, and only those of the token have the token's callbacks.
    for (const token of named ? [named.token] : this.tokens.tokens) {
      for (const provider of this.tokens.substitutesFor(token)) {
        const objects = lastingInstancesOf(provider).filter(isObject).map(identityOf).filter(hasOwnCallbacks);
        for (const object of objects) owned.set(object, this.owners.of(object));
        const classes =
          objects.length > 0 ? [] : this.owners.classes.all((owner) => owner.provider === provider);
        for (const { subject, owner } of classes) owned.set(subject, owner);
      }
    }
    return owned;
  }
}

function describe<Details>(
  { subject, key, uses }: AdvisedMember,
  detailsOf: (applied: AppliedUse) => Details,
): MethodDescription<Details> {
  return {
    className: classNameOf(subject),
    methodName: String(key),
    static: typeof subject === 'function',
    advice: uses.map((one) => ({ name: nameOf(one.use), source: one.use.source, ...detailsOf(one) })),
  };
}

/** The wrappers that a call is sure to pass. What is behind an override runs only if that calls `super`. */
export function wrappersEntered(subject: object): Map<Key, Wrapper[]> {
  const byKey = new Map<Key, Wrapper[]>();
  const lineage = lineageOf(subject);
  const wrappers = lineage.map(wrappersOn);
  const isHiddenBelow = (depth: number, key: Key): boolean =>
    lineage
      .slice(0, depth)
      .some(
        (ancestor, at) =>
          ownProperty(ancestor, key) &&
          !wrappers[at]!.some((one) => one.location.key === key && one.isOverride),
      );
  for (const [depth, own] of wrappers.entries()) {
    for (const wrapper of own) {
      if (!isHiddenBelow(depth, wrapper.location.key)) {
        getOrAdd(byKey, wrapper.location.key, () => []).push(wrapper);
      }
    }
  }
  return byKey;
}
