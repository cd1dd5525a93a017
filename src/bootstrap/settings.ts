import { isDeepStrictEqual } from 'node:util';
import { aClass } from '../decorators/advice-reference.js';
import { layOver } from '../decorators/options-from.js';
import { aCallbackErrorMode } from '../decorators/placement.js';
import { logCallbackError, logFailure } from '../errors/log-failure.js';
import type { CallbackError } from '../errors/callback.error.js';
import { ErrorClassifier, type ClassifyError } from '../errors/error-classifier.js';
import { describeThrown } from '../errors/thrown.js';
import type { AdviceClass, CallbackErrorMode } from '../engine/advice.js';
import type { Reporter } from '../engine/layer.js';
import type { Origin } from '../reflect/origin.js';
import { resolveAdvice, type AdviceUse, type Use } from '../engine/use.js';
import { EventBus } from '../events/event-bus.js';
import { isObject, type Class } from '../reflect/objects.js';
import {
  aBoolean,
  aFunction,
  anObject,
  aSyncFunction,
  either,
  listOf,
  type Rules,
} from '../options/option-rules.js';
import type { NestModule } from '../nest/internals.js';
import { PointcutMatcher, type Pointcut } from './plans/pointcut.js';
import { warnOnce } from '../logging/say-once.js';

/** What any module may add with `AdvisorModule.forFeature`. */
export interface AdvisorFeatureOptions {
  /** Classes made with `new`, such as entities, that get this app's advice. */
  classes?: readonly Class[];
  /** Advice for every class and method that matches. */
  pointcuts?: readonly Pointcut[];
}

export interface CoreOptions extends AdvisorFeatureOptions {
  /** What a failing hook does: `'throw'` (the default) fails the call, `'log'` logs and lets it go on. */
  callbackErrors?: CallbackErrorMode;
  /** Told of every `CallbackError` once, whether it is thrown or logged. Its own failure is logged. */
  onCallbackError?: (error: CallbackError) => unknown;
  /**
   * Says whose fault an error is. `'caller'`: it is not retried, not counted by a circuit, and gets no fallback.
   * `'temporary'`: the opposite in all three. `undefined` leaves it to the library. A decorator's `when` comes first.
   */
  classifyError?: ClassifyError;
  /** `false` leaves out the global `CallbackErrorFilter`. */
  filter?: boolean;
  /** Switches off all advice and callbacks, or the advice listed, even if it is `required`. */
  disable?: boolean | readonly AdviceClass[];
}

export const FEATURE_RULES: Rules<AdvisorFeatureOptions> = {
  classes: listOf(aClass),
  pointcuts: listOf(anObject),
};

export const CORE_RULES: Rules<CoreOptions> = {
  ...FEATURE_RULES,
  callbackErrors: aCallbackErrorMode,
  onCallbackError: aFunction,
  classifyError: aSyncFunction,
  filter: aBoolean,
  disable: either(aBoolean, listOf(aClass)),
};

/** The token under which each `forRoot` and `forFeature` provides its `Contribution`. */
export const CONTRIBUTION = Symbol('AdvisorModule options');

/** What one `forRoot`, `forRootAsync` or `forFeature` adds to the app's settings. */
export interface Contribution {
  readonly options: CoreOptions;
  /** App-wide default options, by advice. */
  readonly defaults?: ReadonlyMap<AdviceClass, unknown>;
  readonly origin: Origin;
}

/** The options of which each import's value counts. Of any other, the first wins. */
const ADDING_UP = new Set(['classes', 'pointcuts', 'disable', 'onCallbackError']);

/** The options of one app, summed over all its imports of the module. */
export class Settings implements Reporter {
  readonly events = new EventBus();
  readonly classifier = new ErrorClassifier(() => this.sum.errorRules);
  private readonly contributions = new Map<NestModule, Contribution>();
  private matchers: PointcutMatcher[] = [];
  private sum = sumOf([]);

  get callbackErrors(): CallbackErrorMode {
    return this.sum.callbackErrors ?? 'throw';
  }

  get hasFilter(): boolean {
    return this.sum.filter ?? true;
  }

  get pointcuts(): PointcutMatcher[] {
    return this.matchers.filter(({ use }) => this.isEnabled(use));
  }

  get pointcutAdvice(): unknown[] {
    return this.pointcuts.map(({ use }) => resolveAdvice(use.advice));
  }

  add(contribution: Contribution, module: NestModule, hasLoaded: (module: NestModule) => boolean): void {
    const { options, origin } = contribution;
    this.contributions.set(module, contribution);
    this.sum = sumOf([...this.contributions.values()]);
    this.warnOfDisagreement(options);
    for (const pointcut of options.pointcuts ?? []) {
      // A module that is still loading may fail, and take its copy with it.
      const isThereForGood = this.matchers.some(
        ({ use }) => use.pointcut === pointcut && hasLoaded(use.addedBy as NestModule),
      );
      if (!isThereForGood) this.matchers.push(new PointcutMatcher(pointcut, origin, module));
    }
  }

  remove(module: NestModule): void {
    this.contributions.delete(module);
    this.sum = sumOf([...this.contributions.values()]);
    this.matchers = this.matchers.filter(({ use }) => use.addedBy !== module);
  }

  isEnabled(use: Use): boolean {
    const { isAllDisabled, disabled } = this.sum;
    return !isAllDisabled && (disabled.size === 0 || !use.advice || !disabled.has(resolveAdvice(use.advice)));
  }

  defaultsFor(advice: AdviceClass): unknown {
    return this.sum.defaults.get(advice);
  }

  /** The use's options over the app's defaults. An `optionsFrom` among them is still unread. */
  optionsFor(advice: AdviceClass, { options }: AdviceUse): unknown {
    return layOver(options, this.defaultsFor(advice)) ?? {};
  }

  report(error: CallbackError, isThrown: boolean): void {
    if (!isThrown) logCallbackError(error);
    for (const listener of this.sum.listeners) {
      new Promise((resolve) => resolve(listener(error))).catch((thrown: unknown) => {
        logFailure(`onCallbackError failed for errorId=${error.id} with ${describeThrown(thrown)}`, thrown);
      });
    }
  }

  private warnOfDisagreement(options: CoreOptions): void {
    for (const [name, value] of Object.entries(options)) {
      if (value === undefined || ADDING_UP.has(name)) continue;
      const first = [...this.contributions.values()].find(
        (one) => Reflect.get(one.options, name) !== undefined,
      )!;
      const used: unknown = Reflect.get(first.options, name);
      if (isDeepStrictEqual(used, value)) continue;
      const shown = isObject(used) ? `the one at ${first.origin.toString()}` : String(used);
      warnOnce(
        this,
        `AdvisorModule is imported with two values for "${name}", and uses ${shown}. Set it once.`,
      );
    }
  }
}

interface Sum extends Pick<CoreOptions, 'callbackErrors' | 'filter'> {
  readonly listeners: ReadonlySet<(error: CallbackError) => unknown>;
  readonly errorRules: readonly ClassifyError[];
  readonly isAllDisabled: boolean;
  readonly disabled: ReadonlySet<AdviceClass | undefined>;
  readonly defaults: ReadonlyMap<AdviceClass, unknown>;
}

/** Lists add up. Of two values, the first wins. */
function sumOf(contributions: readonly Contribution[]): Sum {
  const all = contributions.map(({ options }) => options);
  const defaults = contributions.flatMap((one) => [...(one.defaults ?? [])]).filter(([, values]) => values);
  return {
    callbackErrors: all.find(({ callbackErrors }) => callbackErrors !== undefined)?.callbackErrors,
    filter: all.find(({ filter }) => filter !== undefined)?.filter,
    listeners: new Set(all.flatMap(({ onCallbackError }) => onCallbackError ?? [])),
    errorRules: all.flatMap(({ classifyError }) => classifyError ?? []),
    isAllDisabled: all.some(({ disable }) => disable === true),
    disabled: new Set(all.flatMap(({ disable }) => (typeof disable === 'object' ? disable : []))),
    defaults: new Map(defaults.reverse()),
  };
}
