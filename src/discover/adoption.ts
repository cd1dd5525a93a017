import { aClass } from '../declare/advice-use.js';
import { isBuiltIn } from '../declare/members.js';
import { claim, directOwnerOf, pinBadge } from '../invoke/ownership.js';
import { expectTwinOf } from '../invoke/twins.js';
import { getOrAdd, isObject, isPrototype, parentOf, prototypeOf, type Class } from '../support/objects.js';
import type { Application } from './application.js';
import type { Host } from './host.js';
import { needsOf, spreadRequestScope, whenSupplied } from './resolve/needs.js';
import { classProvidedBy, STATIC_CONTEXT, type ContextId, type Provider } from './nest/internals.js';

/** Gives the objects that a container makes their owner, and says when their advice is ready for them. */
export class Adoption {
  private needs = new WeakMap<Host, Map<object, Provider[]>>();

  constructor(
    private readonly app: Application,
    private readonly awaitedOptions: ReadonlySet<Provider>,
  ) {}

  enlist(host: Host, prototype: object): void {
    this.app.faults.collect(() => this.app.roster.enlist(host, prototype));
    this.app.callbacks.addMethodsOf(host.provider!, prototype);
  }

  /** @returns a promise if the instance has to be held back from its dependents */
  adopt(host: Host, instance: unknown, contextId: ContextId): Promise<void> | undefined {
    const provider = host.provider!;
    if (!isObject(instance)) return undefined;
    const owner = directOwnerOf(instance);
    // A factory may pass on what another provider made.
    if (owner?.app === this.app && owner !== host) return undefined;
    const isStatic = contextId === STATIC_CONTEXT;
    // In the static context a request-scoped provider only has a stand-in.
    if (isStatic && provider.metatype && !provider.isDependencyTreeStatic()) return undefined;
    host.isLasting = isStatic && !provider.isTransient;

    const prototype = typeof instance === 'function' ? undefined : userPrototypeOf(instance);
    if (!prototype) return void claim(instance, host);
    if (!classProvidedBy(provider)) this.enlist(host, prototype);
    else if (provider.forwardRef && host.isLasting) expectTwinOf(instance);
    // The bootstrap's check is long past when a factory runs for a request.
    if (!isStatic && this.app.isStarted) this.app.faults.throwIfAny();
    this.app.callbacks.bind(provider, instance);

    const needs = this.needsOf(host, prototype);
    const isPerRequest = !isStatic && needs.some((needed) => this.app.graph.lifetimeOf(needed) === 'request');
    if (isPerRequest && !provider.isDependencyTreeStatic()) spreadRequestScope(host, needs);
    this.own(instance, isPerRequest ? host.forRequest(contextId) : host, needs);
    return this.whenReady(host, prototype);
  }

  /** The same for what `ModuleRef.create` makes. */
  async create(host: Host, type: Class, create: () => Promise<unknown>): Promise<unknown> {
    if (!aClass.accepts(type)) return create();
    host.plans.place(prototypeOf(type));
    this.app.attachments.reach(prototypeOf(type));
    const instance = await create();
    this.own(instance as object, host, this.needsOf(host, prototypeOf(type)));
    await this.whenReady(host, prototypeOf(type));
    return instance;
  }

  needsOf(host: Host, prototype: object): Provider[] {
    const byClass = getOrAdd(this.needs, host, () => new Map());
    return getOrAdd(byClass, prototype, () => needsOf(host.usesOn(prototype)));
  }

  forgetNeeds(): void {
    this.needs = new WeakMap();
  }

  private own(instance: object, host: Host, needs: readonly Provider[]): void {
    claim(instance, host);
    if (needs.length > 0) pinBadge(instance);
  }

  /** Options come first, because they may bring more advice or switch some off. */
  private whenReady(host: Host, prototype: object): Promise<void> | undefined {
    if (this.needsOf(host, prototype).length === 0) return undefined;
    const supplied = (): Promise<unknown> | undefined => whenSupplied(host, this.needsOf(host, prototype));
    const ready = whenSupplied(host, [...this.awaitedOptions])?.then(supplied) ?? supplied();
    return ready as Promise<void> | undefined;
  }
}

/** Nothing for object literals, for `Map` and its like, and for proxies that throw when they are read. */
function userPrototypeOf(instance: object): object | undefined {
  try {
    const prototype = parentOf(instance);
    return prototype && isPrototype(prototype) && !isBuiltIn(prototype) ? prototype : undefined;
  } catch {
    return undefined;
  }
}
