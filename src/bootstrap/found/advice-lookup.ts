import {
  containsOptionsFrom,
  readOptions,
  sourcesOf,
  type OptionsFrom,
} from '../../decorators/options-from.js';
import { AdviceResolutionError, AdviceUsageError } from '../../errors/advisor.error.js';
import { describeThrown } from '../../errors/thrown.js';
import type { AdviceClass } from '../../engine/advice.js';
import { resolveAdvice, type AdviceUse } from '../../engine/use.js';
import { refuseOtherCopy } from '../../reflect/library-copies.js';
import { builtInFactsOf } from '../../errors/built-in-facts.js';
import { isConstructed, tokenName, type Provider } from '../../nest/internals.js';
import { plainToken, type ProviderGraph } from '../../nest/provider-graph.js';
import type { Settings } from '../declared/settings.js';
import { moduleThatAdded, type ModuleState } from '../modules/module-state.js';
import { OptionsReader } from './options-reader.js';
import type { AppliedUse } from '../owners/app-owner.js';
import { describeUse } from './site.js';

/** The advice provider and options of one use, as one module sees them. No provider need have been constructed yet. */
export interface AdviceParts {
  readonly use: AdviceUse;
  readonly type: AdviceClass;
  readonly options: unknown;
  /** The app-wide defaults that went into `options`. */
  readonly defaults: unknown;
  readonly provider: Provider;
  readonly injected: readonly (Provider | undefined)[];
}

const PART_OF_OPTIONS =
  'optionsFrom stands for all the options, so it cannot be spread or nested. Return them all from one function, ' +
  'as in optionsFrom(Config, (config) => ({ ms: config.timeoutMs })).';

/** Finds the providers and the options of one use. */
export class AdviceLookup {
  private readonly reader: OptionsReader;

  constructor(
    private readonly graph: ProviderGraph,
    private readonly settings: Settings,
  ) {
    this.reader = new OptionsReader(graph);
  }

  find(use: AdviceUse, applied: AppliedUse): AdviceParts {
    const type = adviceClassOf(use, applied);
    const provider = findProvider(type, applied, this.graph)!;
    const options = this.optionsOf(use, applied);
    const injected = injectionsOf(type, options, applied).map((wanted) =>
      findProvider(wanted, applied, this.graph),
    );
    return { use, type, options, defaults: this.settings.defaultsFor(type), provider, injected };
  }

  /**
   * The providers that the use runs on. The list is incomplete while a provider of `optionsFrom` is not constructed,
   * since `static inject` needs the options.
   */
  providersOf(
    use: AdviceUse,
    applied: AppliedUse,
  ): { providers: (Provider | undefined)[]; isComplete: boolean } {
    const type = adviceClassOf(use, applied);
    const sources = sourcesOf(this.settings.optionsFor(type, use)).map(({ token }) =>
      findProvider(token, applied, this.graph)!,
    );
    const awaited = sources.filter(
      (source) => this.graph.lifetimeOf(source) === 'singleton' && !isConstructed(source),
    );
    if (awaited.length > 0) {
      return { providers: [findProvider(type, applied, this.graph), ...awaited], isComplete: false };
    }
    const { provider, injected } = this.find(use, applied);
    return { providers: [provider, ...injected], isComplete: true };
  }

  /** The use's options over the app's defaults, with each `optionsFrom` read. */
  optionsOf(use: AdviceUse, applied: AppliedUse): unknown {
    const type = adviceClassOf(use, applied);
    const options =
      readOptions(this.settings.optionsFor(type, use), (source) => this.read(source, applied)) ?? {};
    if (containsOptionsFrom(options)) throw refusedOptions(applied, new AdviceUsageError(PART_OF_OPTIONS));
    return options;
  }

  private read(source: OptionsFrom, applied: AppliedUse): unknown {
    const provider = findProvider(source.token, applied, this.graph)!;
    try {
      return this.reader.read(source, provider);
    } catch (cause) {
      throw refusedOptions(applied, cause);
    }
  }
}

function adviceClassOf(use: AdviceUse, applied: AppliedUse): AdviceClass {
  const type = resolveAdvice(use.advice);
  if (type) return type;
  throw new AdviceResolutionError(
    `${describeUse(applied)}: the forwardRef gives no class. Check its import.`,
  );
}

function injectionsOf(type: AdviceClass, options: unknown, applied: AppliedUse): readonly unknown[] {
  try {
    return type.inject?.(options as never) ?? [];
  } catch (cause) {
    throw refusedOptions(applied, cause);
  }
}

/** The error for options that `optionsFrom`, `static inject` or `prepare` has thrown on. */
export function refusedOptions(applied: AppliedUse, cause: unknown): AdviceUsageError {
  const reason = cause instanceof AdviceUsageError ? cause.message : describeThrown(cause);
  const message = `${describeUse(applied)} cannot be set up as declared at ${applied.use.origin.toString()}: ${reason}`;
  return new AdviceUsageError(message, { cause });
}

function findProvider(wanted: unknown, applied: AppliedUse, graph: ProviderGraph): Provider | undefined {
  const module = applied.owner.module.nestModule;
  const token = plainToken(wanted);
  const seenFrom = (viewer: ModuleState): readonly Provider[] =>
    graph.candidates(module, token, viewer.nestModule);
  let candidates = seenFrom(applied.owner.module);
  // A lazy module's pointcut is checked on running classes before they can see that module's providers.
  const addedBy = moduleThatAdded(applied.use);
  if (candidates.length === 0 && addedBy) candidates = seenFrom(addedBy);
  if (candidates.length === 1) return candidates[0];
  if (candidates.length === 0 && token !== wanted && (wanted as { optional?: boolean }).optional) {
    return undefined;
  }
  if (typeof token === 'function') refuseOtherCopy(token as AdviceClass);
  const providingModule = candidates.length === 0 && builtInFactsOf(token)?.moduleName;
  if (providingModule) {
    throw new AdviceResolutionError(
      `${describeUse(applied)} cannot run, because the app lacks its module. Add ${providingModule}.forRoot() to the imports of the root module.`,
    );
  }
  const name = tokenName(token);
  const problem =
    candidates.length === 0
      ? `no module provides ${name}. Add it to the providers of a module, or import the module that has it.`
      : `${name} is ambiguous: ${candidates.map(({ host }) => host?.name).join(' and ')} each provide it, and ` +
        `${module.name} sees none of them. Export it from one and import that one, or provide it only once.`;
  throw new AdviceResolutionError(`${describeUse(applied)} cannot run, because ${problem}`);
}
