import { APP_FILTER, ContextIdFactory, LazyModuleLoader } from '@nestjs/core';
import { keepRecordsOf, orderHooksIn, wasSortedFirst } from './bootstrap-hooks.js';
import { CONTROLLER_MARK, INJECTABLE_MARK } from './class-marks.js';
import { globalTokenOf } from './framework-providers.js';
import { delayValue, watchInstances } from './instance-watch.js';
import {
  decoratesInstances,
  isConstructed,
  moduleRefOf,
  providersIn,
  STATIC_CONTEXT,
  staticRecordOf,
  whenConstructed,
} from './internals.js';
import type { ContextId, NestModule, Provider } from './internals.js';
import { isRealLazyLoader } from './late-providers.js';
import { ProviderGraph } from './provider-graph.js';
import {
  inquirerFor,
  loadInstanceNow,
  scopedInstance,
  makeRequestScoped,
  unlistedProvider,
} from './scoped-instances.js';
import * as probes from './self-test-probes.js';
import { requireShape } from './shape-check.js';
import { trialOf } from './trial.js';
import { assume, UnsupportedNestError, warnUnless } from './unsupported.js';

// Time is counted in turns of the microtask queue, which fake timers leave alone. The probes wait for nothing else.
const DELAY_TURNS = 40;
const MAX_TURNS = 2000;

const HOLDS_BACK = 'each new instance can be seen, and held back from its dependents';

/** The part of the self-test that needs no waiting, and so comes before any of the app's providers is watched. */
export function proveNestIsReadable(coreModule: NestModule): void {
  const probe = probesIn(coreModule);
  proveModulesStartTogether(coreModule);
  assume(!isConstructed(probe(probes.ClassProbe)), 'a factory runs before any class is constructed');
  proveGraph(coreModule, probe);
  proveReloadsCanBeStopped(coreModule);
  checkClassMarks(coreModule);
}

/**
 * Has Nest make a few providers through the same hooks that advice relies on, and fails if one has no effect.
 * It must start where the watching of the app's providers does.
 * @param lazyLoadsSeen how many lazy loads the app's watcher has been told of
 */
export async function proveHooksWork(coreModule: NestModule, lazyLoadsSeen: () => number): Promise<void> {
  const probe = probesIn(coreModule);
  // All at once: each path through Nest that is first taken late has V8 compile Nest's injector again.
  await Promise.all([
    proveInjectionDelay(coreModule, probe),
    proveRequestScope(coreModule, probe),
    proveTransient(coreModule, probe(probes.TransientProbe)),
  ]);
  const [later, earlier] = [probe(probes.ValueDependentProbe), probe(probes.ClassProbe)];
  orderHooksIn(coreModule, (one) => (one === later ? [earlier] : []));
  const { lazyModuleLoader } = probe(probes.DependentProbe).instance as probes.DependentProbe;
  await proveLazyLoads(lazyModuleLoader, lazyLoadsSeen);
}

/** To be called from the `onModuleInit` of the core module, which follows those of its providers. */
export function checkHookOrder(coreModule: NestModule): void {
  warnUnless(
    wasSortedFirst(coreModule),
    coreModule,
    'modules get their hooks in the order of "distance"',
    'faults in advice may be found after other modules have started, and a shutdown may not wait for advice',
  );
  const [byDependency, byOurOrder, first] = [
    probes.DependentProbe,
    probes.ValueDependentProbe,
    probes.ClassProbe,
  ].map((token) => (coreModule.providers.get(token)!.instance as probes.HookProbe).initRank);
  warnUnless(
    byDependency! < first! || byOurOrder! > first!,
    coreModule,
    'the providers of a module get their hooks in the order of "hierarchyLevel"',
    "an advice's onModuleInit may run after those of the providers that it advises",
  );
}

type FindProbe = (token: unknown) => Provider;

function probesIn({ providers }: NestModule): FindProbe {
  return (token) => providers.get(token)!;
}

/**
 * If Nest loaded modules one by one, those before the library's would be made unwatched. The library's own import comes
 * later, so it must have started too.
 */
function proveModulesStartTogether({ imports: [later] }: NestModule): void {
  const { donePromise } = staticRecordOf(later!.providers.get(later!.metatype)!);
  assume(donePromise !== undefined, 'all modules start to load at once');
}

function proveGraph(coreModule: NestModule, probe: FindProbe): void {
  const graph = new ProviderGraph(coreModule.container.getModules(), () => true);
  const tokens = graph.dependenciesOf(probe(probes.DependentProbe)).map(({ token }) => token);
  const expected = [probes.ClassProbe, probes.FACTORY_PROBE, LazyModuleLoader];
  assume(
    expected.every((token) => tokens.includes(token)),
    "a class's dependencies can be read from its metadata",
  );
  assume(
    graph.candidates(coreModule, probes.ALIAS_PROBE, coreModule)[0] === probe(probes.ClassProbe),
    'an alias is marked as one',
  );
  assume(graph.lifetimeOf(probe(probes.RequestProbe)) === 'request', "a provider's scope can be read");
  assume([...graph.modules.values()].includes(coreModule), 'the container lists its modules');
  assume(
    providersIn(coreModule).some((provider) => globalTokenOf(provider) === APP_FILTER),
    'a global guard or filter is known by its token',
  );
}

/** A lazy load may add a module's providers again, and reset their records. A test's mocks are added in the same way. */
function proveReloadsCanBeStopped(coreModule: NestModule): void {
  const { providers } = coreModule;
  const { set } = providers;
  let timesSet = 0;
  providers.set = () => {
    timesSet++;
    return providers;
  };
  try {
    coreModule.addProvider!(probes.UnlistedProbe);
    coreModule.addProvider!({ provide: probes.UnlistedProbe, useValue: true });
  } finally {
    providers.set = set;
    providers.delete(probes.UnlistedProbe);
  }
  assume(timesSet === 2, 'a module adds each provider with "providers.set"');

  const loading = unlistedProvider(probes.UnlistedProbe, coreModule, { instance: null });
  const listed = new Map([[loading.token, loading]]);
  keepRecordsOf([loading]);
  moduleRefOf(coreModule).injector.loadPrototype(loading, listed);
  assume(listed.get(loading.token)!.instance === null, 'only "createPrototype" resets a record');
}

function checkClassMarks(coreModule: NestModule): void {
  warnUnless(
    Reflect.hasMetadata(CONTROLLER_MARK, probes.UnlistedProbe) &&
      Reflect.hasMetadata(INJECTABLE_MARK, probes.ClassProbe),
    coreModule,
    'controllers and providers are known by their metadata',
    'a service that is an argument of a cached method may become part of the key',
  );
}

async function proveInjectionDelay(coreModule: NestModule, probe: FindProbe): Promise<void> {
  const release = async (instance: unknown): Promise<unknown> => {
    await turnsUntil(() => false, DELAY_TURNS);
    (instance as probes.DelayedProbe).isReleased = true;
    return instance;
  };
  const handling = decoratesInstances(coreModule) ? 'undo' : 'none';
  const dependents = [probe(probes.DependentProbe), probe(probes.ValueDependentProbe)];
  for (const token of [probes.ClassProbe, probes.FACTORY_PROBE]) {
    const record = watchInstances(
      probe(token),
      token,
      (_, instance) => ({ ready: release(instance) }),
      handling,
    );
    // Not by a throw, which would take so many turns that Nest could pass over the app's own dependents first.
    void record.donePromise!.then(() => {
      if (!(record.instance as probes.DelayedProbe | null)?.isReleased) {
        trialOf(coreModule)?.fail(new UnsupportedNestError(HOLDS_BACK));
      }
    });
  }
  for (const dependent of dependents) watchInstances(dependent, undefined, () => undefined, handling);
  const value = probe(probes.VALUE_PROBE);
  assume(isConstructed(value) && !value.metatype, 'a value is marked as resolved');
  // The declared value is shared by every app in the process.
  staticRecordOf(value).instance = new probes.DelayedProbe();
  delayValue(value, release(staticRecordOf(value).instance));

  await turnsUntil(() => dependents.every(isConstructed), MAX_TURNS);
  const haveWaited = dependents.every(
    (one) => (one.instance as { hasWaited?: boolean } | undefined)?.hasWaited,
  );
  assume(haveWaited, HOLDS_BACK);
  assume(dependents[1]!.forwardRef, 'a provider that uses forwardRef is marked');
  const { ofClass } = dependents[0]!.instance as probes.DependentProbe;
  assume(ofClass.constructed === ofClass, "what the app's instanceDecorator replaces can be seen");
}

async function proveRequestScope(coreModule: NestModule, probe: FindProbe): Promise<void> {
  const [advised, advice] = [probe(probes.RescopedProbe), probe(probes.RequestProbe)];
  const seenContexts: ContextId[] = [];
  watchInstances(advised, seenContexts, (seen, _, contextId) => void seen.push(contextId), 'none');
  makeRequestScoped(advised, advice, coreModule);
  await unlessHanging(whenConstructed(advised));
  assume(!advised.isDependencyTreeStatic(), 'an enhancer passes its request scope on');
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
  assume(seenContexts.includes(request), 'each instance for a request can be seen');
  const ofRequest = scopedInstance(advice, advised, request);
  assume(ofRequest !== undefined, 'enhancers are loaded for each request');
  await proveCreation(coreModule, request, ofRequest);
}

/** @param ofRequest the `RequestProbe` of that request */
async function proveCreation(coreModule: NestModule, request: ContextId, ofRequest: unknown): Promise<void> {
  const moduleRef = moduleRefOf(coreModule);
  // The method of the class, since the app's own would give the probe advice.
  const { create } = Object.getPrototypeOf(moduleRef) as typeof moduleRef;
  // The first releases of Nest 10 take no context.
  if (create.length < 2) return;
  const created = await unlessHanging(create.call(moduleRef, probes.UnlistedProbe, request).catch(() => {}));
  assume(
    (created as probes.UnlistedProbe | undefined)?.ofRequest === ofRequest,
    'ModuleRef.create takes a class and a context',
  );
}

async function proveTransient(coreModule: NestModule, transient: Provider): Promise<void> {
  const made = await unlessHanging(
    loadInstanceNow(transient, inquirerFor(probes.ClassProbe, coreModule, true), STATIC_CONTEXT).catch(
      () => {},
    ),
  );
  assume(
    (made as probes.TransientProbe | undefined)?.inquirer instanceof probes.ClassProbe,
    'a transient provider can be made for an inquirer',
  );
  assume(
    transient.getStaticTransientInstances().some(({ instance }) => instance === made),
    'such an instance gets lifecycle hooks',
  );
}

async function proveLazyLoads(loader: unknown, loadsSeen: () => number): Promise<void> {
  if (!isRealLazyLoader(loader)) return;
  requireShape('the loader of lazy modules', loader.instanceLoader, { createInstances: 'function' });
  const before = loadsSeen();
  await loader.instanceLoader.createInstancesOfDependencies(new Map());
  assume(loadsSeen() > before, 'a lazy load can be watched');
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
