import { AdviceUsageError } from '../../errors/advisor.error.js';
import { isConstructed, providerIn, singletonOf, tokenName } from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import { prototypeOf } from '../../reflect/objects.js';
import { CONTRIBUTION, type Contribution } from '../core-options.js';
import type { Declarations } from '../declared/declarations.js';
import type { ModuleState } from '../modules/module-state.js';
import type { Owners } from '../owners/owners.js';

/** The first stage of a load: takes in the options of each `forRoot` and `forFeature`, and notes each `forRootAsync`. */
export function readModuleOptions(
  declared: Declarations,
  owners: Owners,
  modules: readonly ModuleState[],
): void {
  const given = new Map<ModuleState, Contribution>();
  for (const module of modules) {
    const provider = providerIn(module.nestModule, CONTRIBUTION);
    // Another load of the module may have read its options already.
    if (!provider || module.contribution || declared.awaitedOptions.has(module)) continue;
    if (isConstructed(provider)) given.set(module, singletonOf(provider) as Contribution);
    else declared.awaitedOptions.set(module, provider);
  }
  takeIn(declared, owners, given, modules);
}

/** Takes in the options of a `forRootAsync`, whose factory has answered while Nest is making the other providers. */
export function readAwaitedOptions(
  declared: Declarations,
  owners: Owners,
  module: ModuleState,
  contribution: Contribution,
): void {
  if (declared.awaitedOptions.delete(module)) {
    takeIn(declared, owners, new Map([[module, contribution]]), [module]);
  }
}

/** Throws if a `forRootAsync` factory is request-scoped, even through its advice, since Nest would never call it. */
export function refuseRequestScopedOptions(
  declared: Declarations,
  graph: ProviderGraph,
  modules: readonly ModuleState[],
): void {
  for (const module of modules) {
    const factory = declared.awaitedOptions.get(module);
    const source = factory && graph.sourceOfRequestScope(factory);
    if (!source) continue;
    throw new AdviceUsageError(
      `AdvisorModule.forRootAsync depends on ${tokenName(source.token)}, which is request-scoped, but the options ` +
        'are read once for the whole app. Inject only singletons. An option that is a function, such as ' +
        '"actor", can read the current request from an AsyncLocalStorage.',
    );
  }
}

/** The prototypes of the module's `classes` option. */
export function listedClassesOf({ contribution }: ModuleState): object[] {
  return (contribution?.options.classes ?? []).map(prototypeOf);
}

/** @param changed the modules that are new to the app or have new options, also those without any */
function takeIn(
  declared: Declarations,
  owners: Owners,
  given: ReadonlyMap<ModuleState, Contribution>,
  changed: readonly ModuleState[],
): void {
  for (const [module, contribution] of given) {
    module.gatherFaults(() => declared.addOptions(module, contribution));
  }
  if (declared.update(changed)) owners.replanAll();
  for (const module of given.keys()) {
    for (const prototype of listedClassesOf(module)) {
      module.gatherFaults(() => module.undoOnDispose(owners.claimClass(prototype, module)));
    }
  }
}
