import { AdviceUsageError, type Call, type Site } from '../../core.js';
import { fullNameOf } from '../../options/method-checks.js';
import { warnOnce } from '../../logging/say-once.js';
import type { Rule } from '../../options/option-rules.js';
import { mergeAndCheckOptions } from '../../options/check-options.js';
import { getOrAdd } from '../../reflect/objects.js';
import { LabelValues, type ComputedLabel, type Labels } from './label-values.js';
import { MEASURABLE_RULES } from './metrics-options.js';
import type { CallEnd, Instrument, MeasurableOptions, MetricsOptions } from './metrics-options.js';

export type Recorder = (value: number, labels: Labels) => void;

/** Gives the recorder of one counter, gauge or histogram. Call it for each value: OpenTelemetry's provider may change. */
export type Metric = () => Recorder;

/** What Prometheus and OpenTelemetry do differently. */
export interface MetricsSystem {
  /** The start of the metrics' names where `@Measurable` has no `name`. */
  readonly defaultName: string;
  readonly nameRule: Rule;
  createMetric(name: string, instrument: Instrument, labelNames: readonly string[]): Metric;
  /** Needed if the old metric must go before its name can be used with other labels, as in Prometheus. */
  removeMetric?(name: string, instrument: Instrument): void;
  /** Adds labels that describe the error of a failed call. */
  labelFailure?(labels: Labels, error: unknown): Labels;
}

/** What one `@Measurable` records for one method. */
export interface MeasuredMethod {
  readonly metrics: { readonly [Name in Instrument]?: Metric };
  /** From the decorator's `labels`. */
  readonly endLabels: readonly ComputedLabel<[Call, CallEnd]>[];
}

/** The metrics under one `name`, which all methods with that name share. They stay when the advice is removed. */
interface MetricGroup {
  readonly sites: Set<Site>;
  readonly labelValues: ReadonlyMap<string, LabelValues>;
  readonly metrics: Map<Instrument, Metric>;
}

/** Checks each `@Measurable` of one app against the others, and creates the metrics that it needs. */
export class MeasuredMethods {
  private readonly groups = new Map<string, MetricGroup>();
  /** By class and method: the metrics that a `@Measurable` on the method already records. */
  private readonly recorded = new WeakMap<object, WeakMap<object, Set<readonly string[]>>>();

  constructor(
    private readonly settings: MetricsOptions,
    private readonly system: MetricsSystem,
  ) {}

  add(site: Site<MeasurableOptions>): MeasuredMethod {
    const { settings, system } = this;
    const options = mergeAndCheckOptions(site.options, settings.measurable, {
      ...MEASURABLE_RULES,
      name: system.nameRule,
    });
    const { name = system.defaultName, labels = {}, with: instruments = ['calls', 'duration'] } = options;
    const group = this.groupOf(name, Object.keys(labels).sort());
    group.sites.add(site);
    site.onRemove(() => group.sites.delete(site));
    this.warnIfCountedTwice(site, name, instruments);

    const metricOf = (instrument: Instrument): Metric | undefined =>
      instruments.includes(instrument)
        ? getOrAdd(group.metrics, instrument, () =>
            system.createMetric(name, instrument, this.labelNamesOf(instrument, group)),
          )
        : undefined;
    return {
      metrics: {
        calls: metricOf('calls'),
        duration: metricOf('duration'),
        inFlight: metricOf('inFlight'),
        result: metricOf('result'),
        resultSum: metricOf('resultSum'),
      },
      endLabels: [...group.labelValues].map(([name, values]) => ({ name, values, read: labels[name]! })),
    };
  }

  private groupOf(name: string, labelNames: readonly string[]): MetricGroup {
    const taken = labelNames.find((label) => Object.hasOwn(this.settings.labels ?? {}, label));
    if (taken) {
      throw new AdviceUsageError(`The module's "labels" has "${taken}" too. Rename one of the two labels.`);
    }
    const earlier = this.groups.get(name);
    if (earlier) {
      const [theirs, own] = [[...earlier.labelValues.keys()].join(', '), labelNames.join(', ')];
      if (theirs === own) return earlier;
      const [other] = earlier.sites;
      if (other) {
        throw new AdviceUsageError(
          `The metrics "${name}" have the labels [${theirs}] on ${fullNameOf(other)}, and [${own}] here. ` +
            'Give both the same "labels", or give each a "name" of its own.',
        );
      }
      for (const instrument of earlier.metrics.keys()) this.system.removeMetric?.(name, instrument);
    }
    const group: MetricGroup = {
      sites: new Set(),
      labelValues: new Map(labelNames.map((label) => [label, new LabelValues(label)])),
      metrics: new Map(),
    };
    this.groups.set(name, group);
    return group;
  }

  private labelNamesOf(instrument: Instrument, group: MetricGroup): string[] {
    const atStart = ['class', 'method', ...Object.keys(this.settings.labels ?? {}).sort()];
    if (instrument === 'inFlight') return atStart;
    const hasOutcome = instrument === 'calls' || instrument === 'duration';
    return [...atStart, ...group.labelValues.keys(), ...(hasOutcome ? ['outcome'] : [])];
  }

  private warnIfCountedTwice(site: Site, name: string, instruments: readonly Instrument[]): void {
    const byMethod = getOrAdd(this.recorded, site.class, () => new WeakMap());
    const recorded = getOrAdd(byMethod, site.handler, () => new Set());
    // One decorator is prepared again for each scope in which its class is used.
    const keys = instruments.map((instrument) => `${site.scope} ${name} ${instrument}`);
    if ([...recorded].flat().some((key) => keys.includes(key))) {
      const message =
        `${fullNameOf(site)} has two Measurables that add to the metrics "${name}", so a call may count twice. ` +
        'Remove one, or give each a "name" of its own.';
      warnOnce(this, message, 'Measurable');
    }
    // Not remembered, since `Advisor#advise` may put one on each instance, and then no call counts twice.
    if (site.source === 'callback') return;
    recorded.add(keys);
    site.onRemove(() => recorded.delete(keys));
  }
}
