import { AdviceResolutionError } from '../errors/advisor.error.js';
import {
  classNameOf,
  isObject,
  isOrInherits,
  isPrototype,
  type Key,
  type Method,
} from '../support/objects.js';
import type { Returns } from './advice.js';
import { failAs } from './failure.js';
import type { Step } from './layer.js';
import { defineMethodStep, inheritedStep, type RunCounter } from './method-step.js';
import { ownerOf } from './ownership.js';
import { isSinceLastReset, tick, trackMemory } from './revisions.js';
import { declaredReturns, imitate } from './signature.js';
import { shared, type Define } from './specialise.js';
import { nameOf, resolveAdvice, type AdviceUse } from './use.js';

/** Where a function sits: on which object, under which key, and as a method, a getter or a setter. */
export interface Place {
  readonly holder: object;
  readonly key: Key;
  readonly slot: 'value' | 'get' | 'set';
}

const NOBODY = Symbol('nobody');

/**
 * The one function that stands in a method's place. It belongs to no app: each call asks the receiver's
 * owner for a chain, and runs the plain method if there is no owner.
 */
export class Seam {
  /** The method's own decorators, top to bottom. */
  readonly declared: AdviceUse[] = [];
  /** Class decorators that covered the method when they ran, each with its class's prototype. */
  readonly classWide: { readonly use: AdviceUse; readonly prototype: object }[] = [];
  /** What callers call. */
  readonly entry: Method;
  private readonly callMethod: Step;
  /** The last receiver and its chain. A singleton's calls never look further. */
  private receiver: unknown = NOBODY;
  private step: Step;
  private changedAt = 0;
  private knownReturns: Returns | undefined;

  /** @param definer the object that defines `method`: the place's holder, or a prototype that it inherits from */
  constructor(
    readonly place: Place,
    readonly method: Method,
    readonly definer: object = place.holder,
  ) {
    this.step = this.callMethod = this.methodStep(shared);
    this.entry = imitate(method, Seam.entryOf(this));
  }

  private static entryOf(seam: Seam): Method {
    // Method syntax gives a function that, like a real method, has no prototype and is no constructor.
    const { advised } = {
      advised(this: unknown, ...args: unknown[]): unknown {
        // Two call sites, so that V8 does not mix what it learns of remembered receivers and of others.
        return this === seam.receiver ? seam.step(this, args) : seam.stepFor(this)(this, args);
      },
    };
    return advised;
  }

  /** Whether the seam was added below the method's definer, which it leaves untouched. */
  get isOverride(): boolean {
    return this.definer !== this.place.holder;
  }

  get returns(): Returns {
    return (this.knownReturns ??= declaredReturns(this.method, { ...this.place, holder: this.definer }));
  }

  methodStep(define: Define, counter?: RunCounter): Step {
    return this.isOverride
      ? inheritedStep(this.place.holder, this.place.key, counter)
      : define(defineMethodStep, this.method, counter);
  }

  /** Outdates the chains of this method, in every app. Calls under way keep the chain they began with. */
  invalidate(): void {
    this.changedAt = tick();
    this.forget();
  }

  isCurrent(builtAt: number): boolean {
    return builtAt > this.changedAt && isSinceLastReset(builtAt);
  }

  forget(): void {
    this.receiver = NOBODY;
    this.step = this.callMethod;
    trackMemory(this, false);
  }

  private stepFor(receiver: unknown): Step {
    try {
      const subject = this.subjectOf(receiver);
      const owner = subject && ownerOf(subject);
      if (!owner) return this.plainStep(subject);
      const { step } = owner.chainFor(this, subject, subject !== receiver);
      if (owner.isLasting && subject === receiver && !owner.app.isClosed) this.remember(receiver, step);
      return step;
    } catch (error) {
      return () => failAs(this.returns, error);
    }
  }

  private remember(receiver: unknown, step: Step): void {
    if (this.receiver === NOBODY) trackMemory(this, true);
    this.receiver = receiver;
    this.step = step;
  }

  /** Static methods and an object's own functions may be passed around and called without their holder. */
  private subjectOf(receiver: unknown): object | undefined {
    const { holder } = this.place;
    if (isOrInherits(receiver, holder)) return receiver as object;
    const hasCopy =
      isObject(receiver) && this.place.key in receiver && !Object.hasOwn(receiver, this.place.key);
    if (!isPrototype(holder) && !hasCopy) return holder;
    return isObject(receiver) ? receiver : undefined;
  }

  private plainStep(subject: object | undefined): Step {
    const { holder, key } = this.place;
    const required =
      this.declared.find(isRequired) ??
      this.classWide.find(
        ({ use, prototype }) => isRequired(use) && (prototype === holder || isOrInherits(subject, prototype)),
      )?.use;
    if (!required) return this.callMethod;
    throw new AdviceResolutionError(
      `${nameOf(required)} is required on ${classNameOf(subject ?? holder)}#${String(key)}, but no app serves ` +
        'this receiver. Get it from an app that imports AdvisorModule.forRoot(), and call the method on it ' +
        'after its constructor has run; or list its class in the "classes" option.',
    );
  }
}

function isRequired(use: AdviceUse): boolean {
  return resolveAdvice(use.advice)?.required === true;
}
