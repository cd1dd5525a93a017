import { logFailure } from '../../errors/log-failure.js';
import { describeThrown } from '../../errors/thrown.js';
import { keepProvidersOf, keepRecordsOf } from '../../nest/bootstrap-hooks.js';
import {
  everythingIn,
  failuresOf,
  isConstructed,
  isRequestScoped,
  moduleRefOf,
  providersIn,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import { injectedInto } from '../../nest/provider-graph.js';
import { isLibraryModule } from '../../reflect/library-copies.js';
import type { AppModules } from '../modules/app-modules.js';
import type { Load, ModuleState } from '../modules/module-state.js';

/**
 * Takes a load through the stages that the bootstrap has, and then commits it or abandons it.
 * @param make resolves when the load's providers exist
 */
type RunLoad = (load: Load, make: () => Promise<void>) => Promise<void>;

/**
 * Turns each `LazyModuleLoader.load` into a `Load`, however it overlaps with other loads.
 * @param beforeMaking told of the providers that whoever called the loader is about to wait for
 */
export function followLazyLoads(
  modules: AppModules,
  loader: unknown,
  runLoad: RunLoad,
  beforeMaking: (providers: readonly Provider[]) => void,
): void {
  const run: RunLoad = (load, make) => {
    const releaseRecords = keepRecordsOf(providersOf(load));
    return runLoad(load, make).finally(releaseRecords);
  };
  modules.nest.watchLazyLoads(loader, {
    async instantiate(nestModules, instantiate) {
      if (nestModules.size === 0) return;
      const load = modules.begin(nestModules);
      const borrowed = modules.borrowImportsOf(load.modules);
      const providers = providersOf(load);
      const loaded = run(load, () => {
        beforeMaking(providers);
        return modules.make(
          load,
          ({ id }) => instantiate(id),
          () => failuresOf(providers),
        );
      });
      await keepBorrowed(modules, borrowed, run, loaded);
    },
    beforeAnswer(moduleRef) {
      const asked = modules.loading.filter(({ nestModule }) => moduleRefOf(nestModule) === moduleRef);
      return keepBorrowed(modules, [...asked, ...modules.borrowImportsOf(asked)], run, Promise.resolve());
    },
  });
}

/**
 * Nest 10 recreates a module's providers on each lazy load that imports it. This keeps those that may attach callbacks,
 * which would be attached twice. It keeps request-scoped ones too, or `ModuleRef.resolve` would give unconstructed
 * stand-ins.
 */
export function keepProvidersAcrossLoads(modules: AppModules, nestModule: NestModule): void {
  keepProvidersOf(nestModule, (provider) => {
    const { isLive, isLoading, hasCallbacks } = modules.of(nestModule)!;
    // While the module is loading, it is not yet known which of its providers attach a callback.
    if (!isLive) return isLoading;
    const injectsFromLibrary = injectedInto(provider).some(({ host }) => isLibraryModule(host?.metatype));
    return hasCallbacks || injectsFromLibrary || isRequestScoped(provider);
  });
}

/**
 * Since version 11, Nest leaves out of a load the imported modules that another load has begun to make. Such borrowed
 * modules get a load of their own here, so that they keep their advice even if that other load fails.
 * @param borrowerDone settles with the load that imports them
 */
async function keepBorrowed(
  modules: AppModules,
  borrowed: readonly ModuleState[],
  runLoad: RunLoad,
  borrowerDone: Promise<void>,
): Promise<void> {
  if (borrowed.length === 0) return borrowerDone;
  const providers = borrowed.flatMap(({ nestModule }) => providersIn(nestModule));
  let haveSettled = providers.every((one) => isConstructed(one) || !modules.graph.isSingleton(one));
  const failures = failuresOf(providers).finally(() => (haveSettled = true));
  let wereHandedOut = false;
  const load = modules.begin(borrowed.map(({ id, nestModule }) => [id, nestModule]));
  const kept = runLoad(load, async () => {
    await borrowerDone;
    wereHandedOut = true;
    const [failure] = await failures;
    if (failure) throw failure;
  }).catch((error: unknown) => {
    if (wereHandedOut) logLostModules(borrowed, error);
  });
  await borrowerDone;
  // A borrowed provider that is still being made may be waiting for the borrower, so waiting for it could hang.
  if (haveSettled) await kept;
}

function providersOf({ modules }: Load): Provider[] {
  return modules.flatMap(({ nestModule }) => everythingIn(nestModule));
}

function logLostModules(modules: readonly ModuleState[], error: unknown): void {
  const names = modules.map(({ nestModule }) => nestModule.name).join(', ');
  logFailure(
    `A lazy load has handed out providers of ${names}, which then failed to load with ${describeThrown(error)}. ` +
      'Those objects have no advice. Fix that fault, and load the module again.',
    error,
  );
}
