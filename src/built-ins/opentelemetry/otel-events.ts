import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { metrics, type Counter, type Meter } from '@opentelemetry/api';
import { describeThrown } from '../../errors/thrown.js';
import { warnOnce } from '../../logging/say-once.js';
import { EventMetrics, EVENTS_DESCRIPTION, GAUGES, readGauge } from '../metrics/event-metrics.js';
import { forCurrentMeter, OTEL_OPTIONS, type OtelAdviceOptions } from './otel-options.js';

/** Creates the counter of events, and the gauges of circuits and limits. */
@Injectable()
export class OtelEvents implements OnApplicationBootstrap {
  /** Gives the counter. With a new meter provider it first creates the counter and the gauges. */
  private readonly currentCounter: (() => Counter) | undefined;

  constructor(
    @Inject(OTEL_OPTIONS.token) options: OtelAdviceOptions,
    @Inject(EventMetrics) app: EventMetrics,
  ) {
    if (options.events === false) return;
    // The `metrics` API stands for whichever provider is global.
    const destination = options.meterProvider ?? metrics;
    this.currentCounter = forCurrentMeter(options, (meter) => createInstruments(meter, destination));
    app.reportTo(destination, (labels) => this.counter()?.add(1, labels));
    this.counter();
  }

  /** Gives the gauges to a global provider that was registered during the bootstrap. A later provider gets them with the next event. */
  onApplicationBootstrap(): void {
    this.counter();
  }

  /** A meter provider that throws neither fails the bootstrap nor fills the log. */
  private counter(): Counter | undefined {
    try {
      return this.currentCounter?.();
    } catch (thrown) {
      warnOnce(
        this,
        `Events are not counted, because the meter provider failed with ${describeThrown(thrown)}`,
      );
      return undefined;
    }
  }
}

function createInstruments(meter: Meter, destination: object): Counter {
  for (const gauge of GAUGES) {
    meter.createObservableGauge(gauge.name, { description: gauge.description }).addCallback((result) => {
      for (const [name, value] of readGauge(gauge, destination)) result.observe(value, { name });
    });
  }
  return meter.createCounter('advisor.events', { description: EVENTS_DESCRIPTION, unit: '{event}' });
}
