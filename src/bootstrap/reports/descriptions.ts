import { wrappersOn } from '../../decorators/wrapper-registry.js';
import type { AdviceSource } from '../../engine/advice.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { nameOf } from '../../engine/use.js';
import { classNameOf, getOrAdd, lineageOf, ownProperty, type Key } from '../../reflect/objects.js';
import { holderOf } from '../callbacks/callback-target.js';
import type { ChainBuilder } from '../owners/chain-builder.js';
import type { Owners } from '../owners/owners.js';

/** What is on one method. */
export interface MethodDescription {
  /** The class, which may inherit the method. */
  className: string;
  /** The method's name. A symbol is spelt `Symbol(description)`. */
  methodName: string;
  /** Whether the method is static. */
  static: boolean;
  /** Outermost first. */
  advice: { name: string; source: AdviceSource }[];
}

/** Lists the advice that an app has on each method. */
export class Descriptions {
  constructor(
    private readonly owners: Owners,
    private readonly builder: ChainBuilder,
  ) {}

  ofApp(): MethodDescription[] {
    return this.owners.subjects().flatMap((subject) => this.ofSubject(subject));
  }

  of(target: object): MethodDescription[] {
    const subjects = new Set([holderOf(target, false, 'Advisor#describe'), target]);
    return [...subjects].flatMap((subject) => this.ofSubject(subject));
  }

  private ofSubject(subject: object): MethodDescription[] {
    const owner = this.owners.of(subject);
    if (!owner) return [];
    return [...wrappersEntered(subject)].flatMap(([key, wrappers]) => {
      const uses = new Set(
        wrappers.flatMap((wrapper) => this.builder.usesAt(owner, wrapper, subject)).map(({ use }) => use),
      );
      const advice = [...uses].map((use) => ({ name: nameOf(use), source: use.source }));
      const isStatic = typeof subject === 'function';
      return advice.length > 0
        ? { className: classNameOf(subject), methodName: String(key), static: isStatic, advice }
        : [];
    });
  }
}

/** The wrappers that a call is sure to pass. What is behind an override runs only if that calls `super`. */
function wrappersEntered(subject: object): Map<Key, Wrapper[]> {
  const byKey = new Map<Key, Wrapper[]>();
  const lineage = lineageOf(subject);
  const wrappers = lineage.map(wrappersOn);
  const isHiddenBelow = (depth: number, key: Key): boolean =>
    lineage
      .slice(0, depth)
      .some(
        (link, at) =>
          ownProperty(link, key) && !wrappers[at]!.some((one) => one.location.key === key && one.isOverride),
      );
  for (const [depth, own] of wrappers.entries()) {
    for (const wrapper of own) {
      if (!isHiddenBelow(depth, wrapper.location.key))
        getOrAdd(byKey, wrapper.location.key, () => []).push(wrapper);
    }
  }
  return byKey;
}
