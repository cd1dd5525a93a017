import { aClass } from '../declare/advice-use.js';
import { aCallbackErrorMode } from '../declare/placement.js';
import { logCallbackError, logFailure } from '../errors/callback-error.log.js';
import type { CallbackError } from '../errors/callback.error.js';
import { describeThrown } from '../errors/thrown.js';
import type { AdviceClass, CallbackErrorMode } from '../invoke/advice.js';
import type { Reporter } from '../invoke/layer.js';
import type { Origin } from '../invoke/origin.js';
import { resolveAdvice, type AdviceUse, type Use } from '../invoke/use.js';
import { withDefaults } from '../support/defaults.js';
import { LogWriter } from '../support/logs/log-writer.js';
import { getOrAdd, type Class } from '../support/objects.js';
import { aBoolean, aFunction, anObject, either, listOf, type Rules } from '../support/option-rules.js';
import { Matcher, type Pointcut } from './plans/pointcut.js';

/** What any module may add with `AdvisorModule.forFeature`. */
export interface AdvisorFeatureOptions {
  /** Classes made with `new`, such as entities, whose advice this app serves. */
  classes?: readonly Class[];
  /** Advice for every class and method that matches. */
  pointcuts?: readonly Pointcut[];
}

export interface CoreOptions extends AdvisorFeatureOptions {
  /** What a failing hook does: `'throw'` (the default) fails the call, `'log'` logs and lets it go on. */
  callbackErrors?: CallbackErrorMode;
  /** Told of every `CallbackError` once, whether it is thrown or logged. Its own failure is logged. */
  onCallbackError?: (error: CallbackError) => unknown;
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
  filter: aBoolean,
  disable: either(aBoolean, listOf(aClass)),
};

/** The token under which each `forRoot` and `forFeature` provides its `Contribution`. */
export const CONTRIBUTION = Symbol('AdvisorModule options');

export interface Contribution {
  readonly options: CoreOptions;
  /** App-wide default options, by advice. */
  readonly defaults?: ReadonlyMap<AdviceClass, unknown>;
  readonly origin: Origin;
}

/** The options of one app, summed over all its imports of the module. */
export class Settings implements Reporter {
  private readonly matchers = new Map<Pointcut, Matcher>();
  private readonly listeners = new Set<(error: CallbackError) => unknown>();
  private readonly disabled = new Set<AdviceClass | undefined>();
  private readonly defaults = new Map<AdviceClass, unknown>();
  private readonly chosen: Pick<CoreOptions, 'callbackErrors' | 'filter'> = {};
  private isAllDisabled = false;

  get callbackErrors(): CallbackErrorMode {
    return this.chosen.callbackErrors ?? 'throw';
  }

  get hasFilter(): boolean {
    return this.chosen.filter ?? true;
  }

  get pointcuts(): Matcher[] {
    return [...this.matchers.values()].filter(({ use }) => this.isEnabled(use));
  }

  add({ options, defaults, origin }: Contribution): void {
    this.choose('callbackErrors', options);
    this.choose('filter', options);
    if (options.onCallbackError) this.listeners.add(options.onCallbackError);
    if (typeof options.disable === 'object') for (const advice of options.disable) this.disabled.add(advice);
    else if (options.disable) this.isAllDisabled = true;
    for (const [advice, values] of defaults ?? []) if (values) getOrAdd(this.defaults, advice, () => values);
    for (const pointcut of options.pointcuts ?? []) {
      getOrAdd(this.matchers, pointcut, () => new Matcher(pointcut, origin));
    }
  }

  isEnabled(use: Use): boolean {
    if (this.isAllDisabled) return false;
    return this.disabled.size === 0 || !use.advice || !this.disabled.has(resolveAdvice(use.advice));
  }

  defaultsFor(advice: AdviceClass): unknown {
    return this.defaults.get(advice);
  }

  optionsFor(advice: AdviceClass, { options }: AdviceUse): unknown {
    return withDefaults(options, this.defaultsFor(advice)) ?? {};
  }

  report(error: CallbackError, isThrown: boolean): void {
    if (!isThrown) logCallbackError(error);
    for (const listener of this.listeners) {
      new Promise((resolve) => resolve(listener(error))).catch((thrown: unknown) => {
        logFailure(`onCallbackError failed for errorId=${error.id} with ${describeThrown(thrown)}`, thrown);
      });
    }
  }

  private choose<Name extends keyof Settings['chosen']>(name: Name, options: CoreOptions): void {
    const value = options[name];
    this.chosen[name] ??= value;
    if (value === undefined || value === this.chosen[name]) return;
    new LogWriter('Advisor').report(
      'warn',
      `AdvisorModule is imported with two values for "${name}", and uses ${String(this.chosen[name])}. Set it once.`,
    );
  }
}
