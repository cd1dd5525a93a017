import { LazyModuleLoader } from '@nestjs/core';
import { aClass } from '../../declare/advice-use.js';
import { ownership } from '../../invoke/seam.js';
import { isLibraryModule } from '../../support/library-copies.js';
import { isObject, prototypeOf, type Class } from '../../support/objects.js';
import type { Loads } from '../loads.js';
import { keepProvidersOf, keepSlotOf } from '../nest/bootstrap-hooks.js';
import { holdValue, watchInstances, type Decoration, type Hold } from '../nest/instance-watch.js';
import {
  classProvidedBy,
  decoratesInstances,
  everythingIn,
  moduleRefProviderOf,
  STATIC_CONTEXT,
  staticSlotOf,
} from '../nest/internals.js';
import type { ContextId, NestModule, Provider } from '../nest/internals.js';
import { watchMiddleware, watchModuleRef } from '../nest/late-arrivals.js';
import { injectedInto } from '../nest/provider-graph.js';
import { isProbe } from '../nest/self-test-probes.js';
import { unsupportedNest } from '../nest/unsupported.js';
import type { AppOwner } from '../owners/app-owner.js';
import type { Owners } from '../owners/owners.js';
import type { Needs } from '../readiness/needs.js';
import type { Readiness } from '../readiness/readiness.js';
import { CONTRIBUTION, type Contribution } from '../settings.js';
import type { Adopter } from './adopter.js';
import type { OptionsIntake } from './options-intake.js';

export interface ScanListener {
  onLazyLoader(loader: unknown, provider: Provider): void;
  /** The providers that `ModuleRef.resolve` may mean by a token. */
  providersOf(module: NestModule, token: unknown): readonly Provider[];
}

/** A lazy load lists modules whose providers are watched already, beside new ones. */
const WATCHED = Symbol('watched');
type Marked = Provider & { [WATCHED]?: true };

/** Walks modules, and from then on hears of each object in them before Nest hands that object to anyone. */
export class Scanner {
  private readonly watchedModules = new WeakSet<NestModule>();

  constructor(
    private readonly owners: Owners,
    private readonly adopter: Adopter,
    private readonly options: OptionsIntake,
    private readonly needs: Needs,
    private readonly readiness: Readiness,
    private readonly loads: Loads,
    private readonly listener: ScanListener,
  ) {}

  /** Runs before any of the modules' providers is constructed, while their scopes can still change. */
  scan(modules: readonly NestModule[]): void {
    for (const module of modules) if (!this.watchedModules.has(module)) this.watchModule(module);
    const owners: AppOwner[] = [];
    for (const module of modules) {
      for (const provider of everythingIn(module)) {
        const isSkipped = provider.isAlias || WATCHED in provider || isProbe(provider.token);
        if (!isSkipped) owners.push(this.owners.create(module, provider));
      }
    }
    this.watch(owners);
  }

  /** Middleware comes too late for the self-test. */
  proveMiddlewareWatched(modules: readonly NestModule[]): void {
    const all = modules.flatMap(({ middlewares }) => [...middlewares.values()]);
    if (!all.every((one) => WATCHED in one)) throw unsupportedNest('new middleware can be seen');
  }

  private watchModule(module: NestModule): void {
    this.watchedModules.add(module);
    // Made again, such a provider would attach its callbacks again.
    keepProvidersOf(module, (provider) => this.loads.isKnown(module) && injectsFromLibrary(provider));
    if (!this.loads.hasLoaded(module)) everythingIn(module).filter(injectsFromLibrary).forEach(keepSlotOf);
    watchMiddleware(module, (middleware) => this.watch([this.owners.create(module, middleware)]));
    watchModuleRef(module, {
      create: (type, contextId, create) => this.adopter.adoptCreated(module, type, contextId, create),
      beforeResolve: (token) =>
        this.readiness.noteRequest(moduleRefProviderOf(module), this.listener.providersOf(module, token)),
    });
  }

  private watch(owners: readonly AppOwner[]): void {
    const madeByNest = owners.filter(({ provider }) => provider!.metatype);
    for (const { provider } of owners) (provider as Marked)[WATCHED] = true;
    for (const owner of madeByNest) this.watchProvider(owner);
    // A class that turns request-scoped may be what some other advice depends on.
    while (madeByNest.map((owner) => this.spreadRequestScope(owner)).includes(true)) this.readiness.refresh();
    for (const owner of owners) if (staticSlotOf(owner.provider!).isResolved) this.adoptValue(owner);
  }

  private watchProvider(owner: AppOwner): void {
    const provider = owner.provider!;
    const listener = (instance: unknown, contextId: ContextId, original: unknown): Hold | undefined =>
      this.onInstance(owner, instance, contextId, original);
    watchInstances(provider, listener, decorationIn(owner.module));
    const type = classProvidedBy(provider);
    if (!type) return this.owners.addFactory(owner);
    const prototype = prototypeOf(type);
    this.adopter.addClass(owner, prototype);
    // Nest hands out an empty stand-in to a forwardRef partner, and uses it where it cannot make one per request.
    const standIn = this.needs.of(owner, prototype).length > 0 ? staticSlotOf(provider).instance : undefined;
    if (isObject(standIn)) ownership.claim(standIn, owner);
  }

  private spreadRequestScope(owner: AppOwner): boolean {
    // All that is known of a factory's product is its token.
    const likely = classProvidedBy(owner.provider!) ?? owner.provider!.token;
    return (
      aClass.accepts(likely) &&
      this.readiness.spreadRequestScope(owner, this.needs.of(owner, prototypeOf(likely as Class)))
    );
  }

  private adoptValue(owner: AppOwner): void {
    const provider = owner.provider!;
    const { instance } = staticSlotOf(provider);
    const whenAdopted = (value: unknown): Promise<unknown> | undefined =>
      this.onInstance(owner, value, STATIC_CONTEXT, undefined)?.ready?.then(() => value);
    // A value that is a promise may never settle, so only its own dependents wait for it.
    const ready = provider.async
      ? Promise.resolve(instance).then((value) => whenAdopted(value) ?? value)
      : whenAdopted(instance);
    if (ready) holdValue(provider, ready);
  }

  private onInstance(
    owner: AppOwner,
    instance: unknown,
    contextId: ContextId,
    original: unknown,
  ): Hold | undefined {
    const { module, provider } = owner;
    // Nest goes on making the other providers of a load that has failed.
    if (!this.loads.isKnown(module)) return undefined;
    if (provider!.token === CONTRIBUTION) this.options.onFactoryAnswer(module, instance as Contribution);
    if (provider!.token === LazyModuleLoader) this.listener.onLazyLoader(original ?? instance, provider!);
    return this.adopter.adopt(owner, instance, contextId, original);
  }
}

function injectsFromLibrary(provider: Provider): boolean {
  return injectedInto(provider).some(({ host }) => isLibraryModule(host?.metatype));
}

/** A tracer's `instanceDecorator` would make a span of each step that the library takes. */
function decorationIn(module: NestModule): Decoration {
  if (!decoratesInstances(module)) return 'none';
  return isLibraryModule(module.metatype) ? 'undo' : 'allow';
}
