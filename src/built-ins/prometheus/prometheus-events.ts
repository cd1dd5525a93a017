import { Inject, Injectable } from '@nestjs/common';
import { Counter, Gauge, register } from 'prom-client';
import { EventMetrics, EVENTS_DESCRIPTION, GAUGES, readGauge } from '../metrics/event-metrics.js';
import type { ResilienceGauge } from '../metrics/event-metrics.js';
import { PROMETHEUS_OPTIONS, registerMetric, type PrometheusAdviceOptions } from './prometheus-options.js';

/** Registers the counter of events, and the gauges of circuits and limits. */
@Injectable()
export class PrometheusEvents {
  constructor(
    @Inject(PROMETHEUS_OPTIONS.token) options: PrometheusAdviceOptions,
    @Inject(EventMetrics) app: EventMetrics,
  ) {
    if (options.events === false) return;
    const registry = options.registry ?? register;
    const counter = registerMetric(options, Counter<string>, {
      name: 'advisor_events_total',
      help: EVENTS_DESCRIPTION,
      labelNames: ['class', 'method', 'type'],
    });
    for (const gauge of GAUGES) registerGauge(gauge, registry);
    app.reportTo(registry, (labels) => counter.inc(labels));
  }
}

function registerGauge(
  gauge: ResilienceGauge,
  registry: NonNullable<PrometheusAdviceOptions['registry']>,
): void {
  registerMetric({ registry }, Gauge<string>, {
    name: gauge.name.replaceAll('.', '_'),
    help: gauge.description,
    labelNames: ['name'],
    // For prom-client's AggregatorRegistry, which joins the workers of a cluster.
    aggregator: gauge.combine,
    collect() {
      this.reset();
      for (const [name, value] of readGauge(gauge, registry)) this.set({ name }, value);
    },
  });
}
