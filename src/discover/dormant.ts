import { callbackMethodsAlong } from '../declare/callback.decorators.js';
import { classAdviceAlong } from '../declare/class-advice.js';
import { seamsAlong } from '../declare/seams.js';
import { directOwnerOf } from '../invoke/ownership.js';
import { getOrAdd, isOrInherits, lineageOf, parentOf, prototypeOf, type Class } from '../support/objects.js';
import type { Provider } from './nest/internals.js';

/** Whether a class has nothing to do with advice, in any app, so far. */
export function isUntouched(type: Class): boolean {
  const prototype = prototypeOf(type);
  return (
    seamsAlong(prototype).length === 0 &&
    seamsAlong(type).length === 0 &&
    classAdviceAlong(prototype).length === 0 &&
    callbackMethodsAlong(prototype).length === 0 &&
    !lineageOf(prototype).some(directOwnerOf)
  );
}

const inOpenApps = new Set<WeakRef<Dormant>>();

/**
 * The providers of one app that have no advice. Most providers are such, and leaving them alone is what keeps
 * the bootstrap quick. They are woken if a pointcut or a callback comes near them after all.
 */
export class Dormant {
  private readonly byPrototype = new Map<object, Provider[]>();
  private readonly reference = new WeakRef(this);

  constructor(private readonly onWake: (provider: Provider) => void) {
    for (const other of inOpenApps) if (!other.deref()) inOpenApps.delete(other);
    inOpenApps.add(this.reference);
  }

  /** Every app has to own its instances of a class before one app lays claim to those that nobody owns. */
  static wakeEverywhere(prototype: object): void {
    for (const app of inOpenApps) app.deref()?.wake((own) => isOrInherits(own, prototype));
  }

  /** The same for one object, which may be any app's provider. */
  static wakeOwnerOf(object: object): void {
    const prototype = parentOf(object);
    if (prototype) for (const app of inOpenApps) app.deref()?.wakeClass(prototype);
  }

  add(provider: Provider, type: Class): void {
    getOrAdd(this.byPrototype, prototypeOf(type), () => []).push(provider);
  }

  wake(isWanted: (prototype: object, providers: readonly Provider[]) => boolean): void {
    for (const [prototype, providers] of this.byPrototype) {
      if (isWanted(prototype, providers)) this.wakeClass(prototype);
    }
  }

  close(): void {
    inOpenApps.delete(this.reference);
  }

  private wakeClass(prototype: object): void {
    const providers = this.byPrototype.get(prototype) ?? [];
    this.byPrototype.delete(prototype);
    providers.forEach(this.onWake);
  }
}
