import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import * as otel from 'nestjs-advisor/opentelemetry';
import * as prometheus from 'nestjs-advisor/prometheus';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Registry } from 'prom-client';
import { closeLater } from './app.js';

/** Serves the metrics on loopback. The result scrapes them, and finds one series: by its suffix, or with `series` by its whole name. */
async function scraperOf(handler) {
  const server = closeLater(createServer(handler).listen(0, '127.0.0.1'));
  await once(server, 'listening');
  return async () => {
    const { port } = server.address() as any;
    const lines = (
      await (await fetch(`http://127.0.0.1:${port}`, { headers: { connection: 'close' } })).text()
    ).split('\n');
    const series = (name, ...labels) => {
      const line = lines.find(
        (one) => one.startsWith(`${name}{`) && labels.every((label) => one.includes(label)),
      );
      return line && Number(line.split(' ').at(-1));
    };
    const valueOf = (name, ...labels) => series(`advisor_method_${name}`, ...labels);
    return Object.assign(valueOf, { series, text: lines.join('\n') });
  };
}

export function otelSdk() {
  const exporter = new PrometheusExporter({ preventServerStart: true });
  const meterProvider = new MeterProvider({ readers: [exporter] });
  return {
    meterProvider,
    scraper: scraperOf((request, response) => exporter.getMetricsRequestHandler(request, response)),
  };
}

export const SYSTEMS = {
  Prometheus: {
    ...prometheus,
    advice: prometheus.PrometheusMeter,
    names: { duration: 'duration_seconds', inFlight: 'calls_in_flight', result: 'result' },
    async start(options) {
      const registry = new Registry();
      const another = () =>
        prometheus.PrometheusAdviceModule.forRootAsync({
          useFactory: () => ({ registry, ...options }),
        });
      return {
        module: another(),
        another,
        scrape: await scraperOf(async (_, response) => response.end(await registry.metrics())),
      };
    },
  },
  OpenTelemetry: {
    ...otel,
    advice: otel.OtelMeter,
    names: { duration: 'duration', inFlight: 'active_calls', result: 'result_last' },
    async start(options) {
      const { meterProvider, scraper } = otelSdk();
      const another = () => otel.OtelAdviceModule.forRoot({ meterProvider, ...options });
      return { module: another(), another, scrape: await scraper };
    },
  },
};
