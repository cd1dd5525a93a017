import { aClass } from '../../decorators/advice-reference.js';
import { callbackMethodsAlong } from '../../decorators/callback.decorators.js';
import { classAdviceAlong } from '../../decorators/class-advice.js';
import { findMember } from '../../decorators/members.js';
import { classSkips, methodSkips } from '../../decorators/skip-advice.decorator.js';
import { wrappersAlong, wrappersOn } from '../../decorators/wrapper-registry.js';
import { nameOf, resolveAdvice, type AdviceUse, type Use } from '../../engine/use.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { warnLoudly } from '../../logging/say-once.js';
import { classProvidedBy } from '../../nest/internals.js';
import { assignsFunction, containsFunction, mayCallInherited } from '../../reflect/guesses/about-classes.js';
import { mentionsMember } from '../../reflect/guesses/about-functions.js';
import {
  classNameOf,
  classOf,
  dataProperty,
  getOrAdd,
  isOrInherits,
  isPrototype,
  lineageOf,
  ownProperty,
  prototypeOf,
  type Class,
  type Key,
} from '../../reflect/objects.js';
import type { AppliedUse, AppOwner } from '../owners/app-owner.js';
import { planClass } from './class-plan.js';
import type { PointcutMatcher } from './pointcut-matcher.js';
import type { Settings } from './settings.js';

/** Warns of `required` advice that a method loses, where nothing says that this is meant. */
export class DroppedAdvice {
  /** Warnings wait here until the app's options are known, since those may disable the advice. */
  private waiting: (() => void)[] | undefined = [];
  private readonly notedTokens = new WeakMap<object, Set<unknown>>();

  constructor(private readonly settings: Settings) {}

  /** Takes note that a bare `@SkipAdvice()` keeps `required` advice from a method of the class. */
  readonly noteBareSkip = (prototype: object, key: Key, use: AdviceUse): void =>
    this.whenStarted(() => this.warnOfBareSkip(prototype, key, use));

  private warnOfBareSkip(prototype: object, key: Key, use: AdviceUse): void {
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
  }

  /** Gives the warnings that have waited, and from here on warns at once. */
  start(): void {
    const { waiting = [] } = this;
    this.waiting = undefined;
    for (const warn of waiting) warn();
  }

  /** @param uses all the uses on one class, those on the methods that it overrides included */
  checkOverrides(uses: readonly AppliedUse[]): void {
    for (const { use, wrapper, subject, owner } of uses) {
      if (wrapper.location.holder === subject) continue;
      const advice = adviceOf(use);
      const heir = advice?.required && overriderOf(wrapper, subject);
      const { key, holder } = wrapper.location;
      if (!heir || isSettled(advice, heir, key, uses)) continue;
      // What is attached to a token is put on each object that a factory gives, where these uses do not show it.
      if (use.source === 'callback' && owner.provider?.token === classOf(holder)) continue;
      const method = `${classNameOf(heir)}#${String(key)}`;
      const fix = definesMethod(heir, key)
        ? 'Put the advice on the override too'
        : 'Make the property a method that has the advice';
      warnLoudly(
        this.settings,
        `${method} overrides ${advice.name}`,
        `${method} runs without the required advice ${advice.name}, because it overrides the method of ` +
          `${classNameOf(holder)} and does not call super. ${fix}. If you mean to ` +
          `drop it, write @SkipAdvice(${advice.name}) there.`,
      );
    }
  }

  /** Examines a class, once for each token that it is provided under. */
  noteClass(subject: object, token: unknown, usesOnClass: () => readonly AppliedUse[]): void {
    const tokens = getOrAdd(this.notedTokens, subject, () => new Set());
    if (tokens.has(token)) return;
    tokens.add(token);
    this.whenStarted(() => {
      const uses = usesOnClass();
      this.checkOverrides(uses);
      if (aClass.accepts(token)) this.checkPort(prototypeOf(token as Class), subject, uses);
    });
  }

  /** Pointcuts leave out a provider that has callbacks, so adding one to a service takes their advice off all its methods. */
  noteIfHasCallbacks(subject: object, owner: AppOwner, pointcuts: readonly PointcutMatcher[]): void {
    const callbacks = owner.provider && classProvidedBy(owner.provider) ? callbackMethodsAlong(subject) : [];
    if (callbacks.length === 0) return;
    for (const original of pointcuts) {
      const advice = adviceOf(original.use);
      if (!advice?.required) continue;
      const pointcut = original.copy();
      if (!pointcut.matchesAnyModule([owner.module.nestModule.metatype])) continue;
      const warn = (key: Key): void => {
        if (!this.settings.isEnabled(pointcut.use)) return;
        if (isSettled(advice, subject, key, owner.adviceOn(subject).uses)) return;
        const name = classNameOf(subject);
        warnLoudly(
          this.settings,
          `${name} has callbacks, and not ${advice.name}`,
          `${name}#${String(key)} runs without the required advice ${advice.name}, because pointcuts leave out a ` +
            `provider that has callbacks. Move the callbacks of ${name} to a provider of their own, or put the advice ` +
            `on the class. If you mean to drop it, write @SkipAdvice(${advice.name}) there.`,
        );
      };
      planClass(subject, [pointcut], ({ key }, uses) => {
        const isLost = uses.includes(pointcut.use) && !callbacks.some((callback) => callback.key === key);
        return void (isLost && this.whenStarted(() => warn(key)));
      });
    }
  }

  private whenStarted(check: () => void): void {
    if (this.waiting) this.waiting.push(check);
    else check();
  }

  /** Advice that is written on a token does not reach a class that only implements it. */
  private checkPort(port: object, subject: object, uses: readonly AppliedUse[]): void {
    if (isOrInherits(subject, port)) return;
    const written: { use: Use; key?: Key }[] = [
      ...classAdviceAlong(port),
      ...wrappersAlong(port).flatMap(({ declared, location: { key } }) =>
        declared.map((use) => ({ use, key })),
      ),
    ];
    for (const { use, key } of written) {
      const advice = adviceOf(use);
      if (!advice?.required || !this.settings.isEnabled(use) || isSettled(advice, subject, key, uses)) {
        continue;
      }
      const [name, portName] = [classNameOf(subject), classNameOf(port)];
      warnLoudly(
        this.settings,
        `${name} implements ${portName} without ${advice.name}`,
        `${name} runs without the required advice ${advice.name}, because it is provided as ${portName}, where the ` +
          `advice is written, but does not extend it. Put the advice on ${name} too. If you mean to drop it, write ` +
          `@SkipAdvice(${advice.name}) there.`,
      );
    }
  }
}

/** Whether the class skips the advice by name, or gets it in another way. Without a key, any method counts. */
function isSettled(advice: object, heir: object, key: Key | undefined, uses: readonly AppliedUse[]): boolean {
  const member = key === undefined ? undefined : findMember(heir, key);
  if (classSkips(heir, advice, true) || (member && methodSkips(member, advice, true))) return true;
  return uses.some(
    ({ use, wrapper, subject }) =>
      (key === undefined || wrapper.location.key === key) &&
      isOrInherits(adviceOf(use), advice) &&
      !overriderOf(wrapper, subject),
  );
}

function adviceOf({ advice }: Use): ReturnType<typeof resolveAdvice> {
  return advice && resolveAdvice(advice);
}

/** The subclass whose override keeps the subject's calls from an inherited wrapper, by not calling `super`. */
export function overriderOf({ location: { key, holder } }: Wrapper, subject: object): object | undefined {
  const lineage = lineageOf(subject);
  return lineage
    .slice(0, Math.max(0, lineage.indexOf(holder)))
    .find((heir) => (definesMethod(heir, key) || hidesMethod(heir, key)) && !callsSuper(heir, key));
}

/** The library's own override, which only passes calls on, does not count. */
function definesMethod(heir: object, key: Key): boolean {
  const isLibrarys = ({ location, isOverride }: Wrapper): boolean => location.key === key && isOverride;
  return ownProperty(heir, key) !== undefined && !wrappersOn(heir).some(isLibrarys);
}

function hidesMethod(heir: object, key: Key): boolean {
  return isPrototype(heir) && assignsFunction(classOf(heir), key);
}

/** Reads the override and the helpers that it calls. If a decorator has replaced the override, reads its whole class. */
function callsSuper(heir: object, key: Key): boolean {
  const method = findMember(heir, key)?.method;
  const others =
    method && containsFunction(classOf(heir), method)
      ? Object.getOwnPropertyNames(heir)
          .filter((name) => mentionsMember(method, name))
          .map((name) => dataProperty(heir, name))
      : [classOf(heir)];
  return [method, ...others].some((code) => typeof code === 'function' && mayCallInherited(code, key));
}
