import { ContextIdFactory, LazyModuleLoader } from '@nestjs/core';
import { AdvisorError } from '../errors/advisor.error.js';
import { delayValue, isWatched, watchInstances } from './instance-watch.js';
import {
  decoratesInstances,
  isConstructed,
  moduleRefOf,
  STATIC_CONTEXT,
  staticRecordOf,
  whenConstructed,
} from './internals.js';
import type { ContextId, NestModule, Provider } from './internals.js';
import { isRealLazyLoader } from './late-providers.js';
import { ProviderGraph } from './provider-graph.js';
import { inquirerFor, loadInstance, scopedInstance, makeRequestScoped } from './scoped-instances.js';
import * as probes from './self-test-probes.js';
import { unsupportedNest } from './unsupported.js';

// Time is counted in turns of the microtask queue, which fake timers leave alone. The probes wait for nothing else.
const DELAY_TURNS = 40;
const MAX_TURNS = 2000;

/**
 * Has Nest make a few providers through the same hooks that advice relies on, and fails if one has no effect.
 * It must start where the watching of the app's providers does.
 * @param lazyLoadsSeen how many lazy loads the app's watcher has been told of
 */
export async function proveNestWorks(coreModule: NestModule, lazyLoadsSeen: () => number): Promise<void> {
  const probe = (token: unknown): Provider => coreModule.providers.get(token)!;
  try {
    proveModulesStartTogether(coreModule);
    proveGraph(coreModule, probe);
    // All at once: each path through Nest that is first taken late has V8 compile Nest's injector again.
    await Promise.all([
      proveInjectionDelay(coreModule, probe),
      proveRequestScope(coreModule, probe),
      proveTransient(coreModule, probe(probes.TransientProbe)),
    ]);
    const { lazyModuleLoader } = probe(probes.DependentProbe).instance as probes.DependentProbe;
    await proveLazyLoads(lazyModuleLoader, lazyLoadsSeen);
  } catch (error) {
    throw error instanceof AdvisorError
      ? error
      : unsupportedNest('its container can be used as before', error);
  }
}

/** Nest makes middleware during `init`, too late for `proveNestWorks`. */
export function proveMiddlewareWatched(modules: readonly NestModule[]): void {
  const all = modules.flatMap(({ middlewares }) => [...middlewares.values()]);
  check(all.every(isWatched), 'new middleware can be seen');
}

type FindProbe = (token: unknown) => Provider;

function check(isTrue: boolean | undefined, assumption: string): void {
  if (!isTrue) throw unsupportedNest(assumption);
}

/**
 * If Nest loaded modules one by one, those before the library's would be made unwatched. The library's own import comes
 * later, so it must have started too.
 */
function proveModulesStartTogether({ imports: [later] }: NestModule): void {
  const { donePromise } = staticRecordOf(later!.providers.get(later!.metatype)!);
  check(donePromise !== undefined, 'all modules start to load at once');
}

function proveGraph(coreModule: NestModule, probe: FindProbe): void {
  const graph = new ProviderGraph(coreModule.container.getModules(), () => true);
  const tokens = graph.dependenciesOf(probe(probes.DependentProbe)).map(({ token }) => token);
  const expected = [probes.ClassProbe, probes.FACTORY_PROBE, LazyModuleLoader];
  check(
    expected.every((token) => tokens.includes(token)),
    "a class's dependencies can be read from its metadata",
  );
  check(
    graph.candidates(coreModule, probes.ALIAS_PROBE, coreModule)[0] === probe(probes.ClassProbe),
    'an alias is marked as one',
  );
  check(graph.lifetimeOf(probe(probes.RequestProbe)) === 'request', "a provider's scope can be read");
  check([...graph.modules.values()].includes(coreModule), 'the container lists its modules');
}

async function proveInjectionDelay(coreModule: NestModule, probe: FindProbe): Promise<void> {
  const release = async (instance: unknown): Promise<unknown> => {
    await turnsUntil(() => false, DELAY_TURNS);
    (instance as probes.ClassProbe).isReleased = true;
    return instance;
  };
  const handling = decoratesInstances(coreModule) ? 'undo' : 'none';
  const dependents = [probe(probes.DependentProbe), probe(probes.ValueDependentProbe)];
  for (const token of [probes.ClassProbe, probes.FACTORY_PROBE]) {
    watchInstances(probe(token), token, (_, instance) => ({ ready: release(instance) }), handling);
  }
  const value = probe(probes.VALUE_PROBE);
  check(isConstructed(value) && !value.metatype, 'a value is marked as resolved');
  // The declared value is shared by every app in the process.
  staticRecordOf(value).instance = new probes.ClassProbe();
  delayValue(value, release(staticRecordOf(value).instance));

  await turnsUntil(() => dependents.every(isConstructed), MAX_TURNS);
  const haveWaited = dependents.every(
    (one) => (one.instance as { hasWaited?: boolean } | undefined)?.hasWaited,
  );
  check(haveWaited, 'each new instance can be seen, and held back from its dependents');
  check(dependents[1]!.forwardRef, 'a provider that uses forwardRef is marked');
}

async function proveRequestScope(coreModule: NestModule, probe: FindProbe): Promise<void> {
  const [advised, advice] = [probe(probes.RescopedProbe), probe(probes.RequestProbe)];
  const seenContexts: ContextId[] = [];
  watchInstances(advised, seenContexts, (seen, _, contextId) => void seen.push(contextId), 'none');
  makeRequestScoped(advised, advice, coreModule);
  await unlessHanging(whenConstructed(advised));
  check(!advised.isDependencyTreeStatic(), 'an enhancer passes its request scope on');
  const request = ContextIdFactory.create();
  await unlessHanging(
    moduleRefOf(coreModule).injector.loadPerContext(
      undefined,
      coreModule,
      coreModule.providers,
      request,
      advised,
    ),
  );
  check(seenContexts.includes(request), 'each instance for a request can be seen');
  check(scopedInstance(advice, advised, request) !== undefined, 'enhancers are loaded for each request');
}

async function proveTransient(coreModule: NestModule, transient: Provider): Promise<void> {
  const made = await unlessHanging(
    loadInstance(transient, inquirerFor(probes.ClassProbe, coreModule, true), STATIC_CONTEXT),
  );
  check(
    (made as probes.TransientProbe | undefined)?.inquirer instanceof probes.ClassProbe,
    'a transient provider can be made for an inquirer',
  );
  check(
    transient.getStaticTransientInstances().some(({ instance }) => instance === made),
    'such an instance gets lifecycle hooks',
  );
}

async function proveLazyLoads(loader: unknown, loadsSeen: () => number): Promise<void> {
  if (!isRealLazyLoader(loader)) return;
  const before = loadsSeen();
  await loader.instanceLoader.createInstancesOfDependencies(new Map());
  check(loadsSeen() > before, 'a lazy load can be watched');
}

async function turnsUntil(isDone: () => boolean, maxTurns: number): Promise<void> {
  for (let turn = 0; turn < maxTurns && !isDone(); turn++) await Promise.resolve();
}

/** Gives nothing if the work hangs. */
async function unlessHanging(work: Promise<unknown>): Promise<unknown> {
  let hasEnded = false;
  return Promise.race([
    work.finally(() => (hasEnded = true)),
    turnsUntil(() => hasEnded, MAX_TURNS).then(() => (hasEnded ? work : undefined)),
  ]);
}
