import { findMember } from '../../decorators/members.js';
import { classSkips, methodSkips } from '../../decorators/skip-advice.decorator.js';
import { wrappersOn } from '../../decorators/wrapper-registry.js';
import { nameOf, resolveAdvice, type AdviceUse, type Use } from '../../engine/use.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { warnLoudly } from '../../logging/warn-loudly.js';
import {
  classNameOf,
  classOf,
  isOrInherits,
  lineageOf,
  ownProperty,
  sourceOf,
  type Key,
} from '../../reflect/objects.js';
import type { AppliedUse } from '../resolve/applied-use.js';
import type { Settings } from '../settings.js';

/** Warns of `required` advice that a method loses, where nothing says that this is meant. */
export class DroppedAdvice {
  /** Warnings wait here until the app's options are known, since those may disable the advice. */
  private waiting: (() => void)[] | undefined = [];

  constructor(private readonly settings: Settings) {}

  /** Takes note that a bare `@SkipAdvice()` keeps `required` advice from a method of the class. */
  readonly noteBareSkip = (prototype: object, key: Key, use: AdviceUse): void => {
    if (this.waiting) return void this.waiting.push(() => this.noteBareSkip(prototype, key, use));
    if (!this.settings.isEnabled(use)) return;
    const [name, member] = [nameOf(use), findMember(prototype, key)!];
    const skippedClass = lineageOf(prototype).find((ancestor) =>
      classSkips(ancestor, resolveAdvice(use.advice)),
    );
    const place = skippedClass ? classNameOf(skippedClass) : `${classNameOf(member.definer)}#${String(key)}`;
    warnLoudly(
      this.settings,
      `${place} skips ${name}`,
      `${classNameOf(prototype)}#${String(key)} runs without the required advice ${name}, because of the bare ` +
        `@SkipAdvice() on ${place}. Name the advice to skip. If you mean to skip ${name}, add @SkipAdvice(${name}).`,
    );
  };

  /** Gives the warnings that have waited, and from here on warns at once. */
  start(): void {
    const { waiting = [] } = this;
    this.waiting = undefined;
    for (const warn of waiting) warn();
  }

  /** @param uses all the uses on one class, those on the methods that it overrides included */
  checkOverrides(uses: readonly AppliedUse[]): void {
    for (const { use, wrapper, subject } of uses) {
      if (use.source !== 'method' || wrapper.location.holder === subject) continue;
      const advice = adviceOf(use);
      const heir = advice?.required && overriderOf(wrapper, subject);
      if (!heir) continue;
      const { key, holder } = wrapper.location;
      const member = findMember(heir, key);
      const isMeant = classSkips(heir, advice, true) || (member && methodSkips(member, advice, true));
      const getsItAnyway = uses.some(
        (other) =>
          other.wrapper.location.key === key &&
          isOrInherits(adviceOf(other.use), advice) &&
          !overriderOf(other.wrapper, subject),
      );
      if (isMeant || getsItAnyway) continue;
      const method = `${classNameOf(heir)}#${String(key)}`;
      warnLoudly(
        this.settings,
        `${method} overrides ${advice.name}`,
        `${method} runs without the required advice ${advice.name}, because it overrides the method of ` +
          `${classNameOf(holder)} and does not call super. Put the advice on the override too. If you mean to ` +
          `drop it, write @SkipAdvice(${advice.name}) there.`,
      );
    }
  }
}

function adviceOf({ advice }: Use): ReturnType<typeof resolveAdvice> {
  return advice && resolveAdvice(advice);
}

/** The subclass whose override keeps the subject's calls from an inherited wrapper, by not calling `super`. */
export function overriderOf({ location: { key, holder } }: Wrapper, subject: object): object | undefined {
  const lineage = lineageOf(subject);
  return lineage
    .slice(0, Math.max(0, lineage.indexOf(holder)))
    .find(
      (heir) =>
        ownProperty(heir, key) &&
        !wrappersOn(heir).some(({ location, isOverride }) => location.key === key && isOverride) &&
        !callsSuper(heir, key),
    );
}

/** Reads the whole class, since a decorator may have replaced the method, and the method, which may be a mixin's. */
function callsSuper(heir: object, key: Key): boolean {
  const source = [classOf(heir), findMember(heir, key)?.method]
    .map((fn) => (fn ? sourceOf(fn) : ''))
    .join('\n');
  const inherited = source.replace(/^\s*\/\/.*/gm, '').match(/(?<=(super|\.prototype)\s*)(\.[\w$]+|\[)/g);
  return inherited?.some((access) => access === '[' || access === `.${String(key)}`) ?? false;
}
