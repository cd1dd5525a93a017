import { isDeepStrictEqual } from 'node:util';
import { layOver } from '../../decorators/options-from.js';
import { logCallbackError, logFailure } from '../../errors/log-failure.js';
import type { CallbackError } from '../../errors/callback.error.js';
import { ErrorClassifier, type ClassifyError } from '../../errors/error-classifier.js';
import { describeThrown } from '../../errors/thrown.js';
import type { AdviceClass, CallbackErrorMode } from '../../engine/advice.js';
import type { Reporter } from '../../engine/layer.js';
import { resolveAdvice, type AdviceUse, type Use } from '../../engine/use.js';
import { EventBus } from '../../events/event-bus.js';
import { isObject, type Class } from '../../reflect/objects.js';
import { warnOnce } from '../../logging/say-once.js';
import type { CoreOptions, Contribution } from '../core-options.js';

/** The options for which the values of all imports count. For any other, the first import's value wins. */
const CUMULATIVE_OPTIONS = new Set([
  'classes',
  'pointcuts',
  'intendedOrder',
  'disable',
  'passErrors',
  'onCallbackError',
  'classifyError',
]);

/** The options of one app, merged from all its imports of the module. */
export class Settings implements Reporter {
  readonly events = new EventBus();
  readonly classifier = new ErrorClassifier(() => this.merged.errorRules);
  private merged = mergeOptions([]);

  get callbackErrors(): CallbackErrorMode {
    return this.merged.callbackErrors ?? 'throw';
  }

  get passErrors(): readonly Class[] {
    return this.merged.passErrors;
  }

  get hasFilter(): boolean {
    return this.merged.filter ?? true;
  }

  get transactions(): CoreOptions['transactions'] {
    return this.merged.transactions;
  }

  get onUnsupportedNest(): CoreOptions['onUnsupportedNest'] {
    return this.merged.onUnsupportedNest ?? 'fail';
  }

  get intendedOrder(): ReadonlySet<string> {
    return this.merged.intendedOrder;
  }

  /** @param contributions those of all the app's modules, in the order in which they became known */
  merge(contributions: readonly Contribution[]): void {
    this.merged = mergeOptions(contributions);
    for (const { options } of contributions) this.warnOfDisagreement(options, contributions);
  }

  isEnabled(use: Use): boolean {
    const { isAllDisabled, disabled } = this.merged;
    return !isAllDisabled && (disabled.size === 0 || !use.advice || !disabled.has(resolveAdvice(use.advice)));
  }

  defaultsFor(advice: AdviceClass): unknown {
    return this.merged.defaults.get(advice);
  }

  /** The use's options over the app's defaults. An `optionsFrom` among them is still unread. */
  optionsFor(advice: AdviceClass, { options }: AdviceUse): unknown {
    return layOver(options, this.defaultsFor(advice)) ?? {};
  }

  report(error: CallbackError, isThrown: boolean): void {
    if (!isThrown) logCallbackError(error);
    for (const listener of this.merged.listeners) {
      new Promise((resolve) => resolve(listener(error))).catch((thrown: unknown) => {
        logFailure(`onCallbackError failed for errorId=${error.id} with ${describeThrown(thrown)}`, thrown);
      });
    }
  }

  private warnOfDisagreement(options: CoreOptions, all: readonly Contribution[]): void {
    for (const [name, value] of Object.entries(options)) {
      if (value === undefined || CUMULATIVE_OPTIONS.has(name)) continue;
      const first = all.find((one) => Reflect.get(one.options, name) !== undefined)!;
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

interface MergedOptions extends Pick<
  CoreOptions,
  'callbackErrors' | 'filter' | 'transactions' | 'onUnsupportedNest'
> {
  readonly listeners: ReadonlySet<(error: CallbackError) => unknown>;
  readonly passErrors: readonly Class[];
  readonly errorRules: readonly ClassifyError[];
  readonly intendedOrder: ReadonlySet<string>;
  readonly isAllDisabled: boolean;
  readonly disabled: ReadonlySet<AdviceClass | undefined>;
  readonly defaults: ReadonlyMap<AdviceClass, unknown>;
}

/** Lists add up. Of two values, the first wins. */
function mergeOptions(contributions: readonly Contribution[]): MergedOptions {
  const all = contributions.map(({ options }) => options);
  const defaults = contributions.flatMap((one) => [...(one.defaults ?? [])]).filter(([, values]) => values);
  return {
    callbackErrors: all.find(({ callbackErrors }) => callbackErrors !== undefined)?.callbackErrors,
    filter: all.find(({ filter }) => filter !== undefined)?.filter,
    transactions: all.find(({ transactions }) => transactions !== undefined)?.transactions,
    onUnsupportedNest: all.find(({ onUnsupportedNest }) => onUnsupportedNest)?.onUnsupportedNest,
    listeners: new Set(all.flatMap(({ onCallbackError }) => onCallbackError ?? [])),
    passErrors: all.flatMap(({ passErrors }) => passErrors ?? []),
    errorRules: all.flatMap(({ classifyError }) => classifyError ?? []),
    intendedOrder: new Set(all.flatMap(({ intendedOrder }) => intendedOrder ?? [])),
    isAllDisabled: all.some(({ disable }) => disable === true),
    disabled: new Set(all.flatMap(({ disable }) => (typeof disable === 'object' ? disable : []))),
    defaults: new Map(defaults.reverse()),
  };
}
