import { isObject, isOrInherits, isPrototype, parentOf, type Key, type Method } from '../reflect/objects.js';
import { failAs } from '../results/wrap-result.js';
import type { Returns } from './advice.js';
import type { Step } from './layer.js';
import { defineMethodStep } from './method-step.js';
import { Ownership, type AppStatus } from './ownership.js';
import { outdateChainsOf, ReceiverCache } from './outdating.js';
import { declaredReturns, imitate, type MethodLocation } from './signature.js';
import { reportSkippedAdvice, type WrittenAdvice } from './skipped-advice.js';
import type { AdviceUse } from './use.js';

/** Gives the objects that one app owns their advice. */
export interface Owner {
  readonly app: AppStatus;
  /** Whether its objects live as long as the app, so that a wrapper may keep a strong reference to one. */
  readonly isLasting: boolean;
  /** The first step of the subject's chain. @param isDetached whether the method was called without its object */
  stepFor(wrapper: Wrapper, subject: object, isDetached: boolean): Step;
}

export const ownership = new Ownership<Owner>();

const byEntry = new WeakMap<object, Wrapper>();

/** The wrapper that a function is the entry of, unless the function was stored under another name. */
export function wrapperOf(fn: unknown, key: Key): Wrapper | undefined {
  const wrapper = byEntry.get(fn as object);
  return wrapper?.location.key === key ? wrapper : undefined;
}

/** What one chain stands for: the advice of these wrappers, outermost first, around this method. */
export interface CallPath {
  readonly wrappers: readonly Wrapper[];
  readonly method: Method;
}

/**
 * Replaces one method: its `entry` is the function that the class has from then on. It belongs to no app. Each call
 * asks the receiver's owner for a chain, and runs the plain method if there is no owner.
 */
export class Wrapper implements WrittenAdvice {
  /** The method's own decorators, top to bottom. */
  readonly declared: AdviceUse[] = [];
  readonly classWide: WrittenAdvice['classWide'] = [];
  pointcutAdvice: WrittenAdvice['pointcutAdvice'];
  /** What callers call. */
  readonly entry: Method;
  readonly cache = new ReceiverCache();
  /** What a call without advice goes on to: `method`, or for an override what the parent had at the last call. */
  private next: Method;
  /** For an override: the wrapper that `next` is the entry of. */
  private parentWrapper: Wrapper | undefined;
  private knownReturns: Returns | undefined;

  /** @param definer the object that defines `method`: the location's holder, or a prototype that it inherits from */
  constructor(
    readonly location: MethodLocation,
    readonly method: Method,
    readonly definer: object = location.holder,
  ) {
    this.next = method;
    this.entry = imitate(method, this.isOverride ? Wrapper.overrideEntryOf(this) : Wrapper.entryOf(this));
    byEntry.set(this.entry, this);
  }

  private static entryOf(wrapper: Wrapper): Method {
    const { cache } = wrapper;
    // Method syntax gives a function that, like a real method, has no prototype and is no constructor.
    const { advised } = {
      advised(this: unknown, ...args: unknown[]): unknown {
        // Two call sites, so that V8 does not mix what it learns of remembered receivers and of others.
        if (this === cache.receiver) return cache.step!(this, args);
        return (cache.otherSteps?.get(this as object) ?? wrapper.stepFor(this))(this, args);
      },
    };
    return advised;
  }

  /** It repeats `entryOf`, since a call of that entry would lengthen stack traces. */
  private static overrideEntryOf(wrapper: Wrapper): Method {
    // V8 treats these as constants, which makes the lookup much cheaper than one through `location`.
    const { holder, key } = wrapper.location;
    const { cache } = wrapper;
    const { advised } = {
      advised(this: unknown, ...args: unknown[]): unknown {
        wrapper.followParent(this, inheritedMethod(holder, key, this));
        if (this === cache.receiver) return cache.step!(this, args);
        return (cache.otherSteps?.get(this as object) ?? wrapper.stepFor(this))(this, args);
      },
    };
    return advised;
  }

  /** Whether the wrapper overrides an inherited method, and leaves the class that defines the method untouched. */
  get isOverride(): boolean {
    return this.definer !== this.location.holder;
  }

  get returns(): Returns {
    return (this.knownReturns ??= declaredReturns(this.method, { ...this.location, holder: this.definer }));
  }

  /**
   * An override and the wrappers that it inherits are on the same method, so a call gets one chain for them all. The
   * advice is then in the same order whichever of them it was put on.
   */
  pathFor(receiver: unknown): CallPath {
    if (this.isOverride) this.followParent(receiver);
    const inherited = this.parentWrapper?.pathFor(receiver);
    return { wrappers: [this, ...(inherited?.wrappers ?? [])], method: inherited?.method ?? this.next };
  }

  /** Outdates the chains if the parent's method or advice has changed. */
  private followParent(
    receiver: unknown,
    inherited = inheritedMethod(this.location.holder, this.location.key, receiver),
  ): void {
    if (inherited !== this.next) {
      this.next = inherited;
      this.parentWrapper = wrapperOf(inherited, this.location.key);
      outdateChainsOf(this);
    }
    const parent = this.parentWrapper;
    if (parent === undefined) return;
    if (parent.isOverride) parent.followParent(receiver);
    if (parent.cache.outdatedAt > this.cache.outdatedAt) outdateChainsOf(this);
  }

  /** Says what the method returns, unless it declares that itself. */
  assumeReturns(returns: Returns): void {
    if (this.returns === 'unknown') this.knownReturns = returns;
  }

  private stepFor(receiver: unknown): Step {
    try {
      const subject = this.subjectOf(receiver);
      const owner = subject && ownership.ownerOf(subject);
      if (!owner) {
        reportSkippedAdvice(this, subject);
        return defineMethodStep(this.next, undefined);
      }
      const step = owner.stepFor(this, subject, subject !== receiver);
      if (subject === receiver && !owner.app.isClosed) this.cache.remember(subject, step, owner.isLasting);
      return step;
    } catch (error) {
      return () => failAs(this.returns, error);
    }
  }

  /**
   * The object whose advice runs: the receiver, or the holder if a static method or an object's own function is called
   * detached.
   */
  private subjectOf(receiver: unknown): object | undefined {
    const { holder } = this.location;
    if (isOrInherits(receiver, holder)) return receiver as object;
    const hasCopy =
      isObject(receiver) && this.location.key in receiver && !Object.hasOwn(receiver, this.location.key);
    if (!isPrototype(holder) && !hasCopy) return holder;
    return isObject(receiver) ? receiver : undefined;
  }
}

/** Looks the method up as `super` does. */
function inheritedMethod(holder: object, key: Key, receiver: unknown): Method {
  return Reflect.get(parentOf(holder)!, key, receiver) as Method;
}
