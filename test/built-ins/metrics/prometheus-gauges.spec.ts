import { expect, it } from '@jest/globals';
import { Measurable, PrometheusAdviceModule } from 'nestjs-advisor/prometheus';
import { AggregatorRegistry, Registry } from 'prom-client';
import { bootWith, deferred } from '../../support/app.js';

async function startWorker() {
  class Queue {
    @Measurable({ with: ['inFlight', 'result', 'resultSum'] }) async size(answer) {
      return answer;
    }
  }
  const registry = new Registry();
  const { it: queue } = await bootWith(Queue, [], {
    imports: [PrometheusAdviceModule.forRoot({ registry })],
  });
  return { queue, registry };
}

const valuesOf = async (registry, suffix) =>
  (await registry.getSingleMetric(`advisor_method_${suffix}`).get()).values.map(({ value }) => value);

it('joins the gauges of two workers', async () => {
  const workers = [await startWorker(), await startWorker()];
  const answer = deferred();
  for (const { queue } of workers) await queue.size(5);
  const running = workers.map(({ queue }) => queue.size(answer.promise));
  const joined = AggregatorRegistry.aggregate(
    await Promise.all(workers.map(({ registry }) => registry.getMetricsAsJSON())),
  );
  const suffixes = ['result', 'result_accumulated', 'calls_in_flight'];
  expect(await Promise.all(suffixes.map((suffix) => valuesOf(joined, suffix)))).toEqual([[5], [10], [2]]);
  answer.resolve();
  await Promise.all(running);
});

it('keeps the count of calls in flight true through resetMetrics', async () => {
  const { queue, registry } = await startWorker();
  const answer = deferred();
  const running = queue.size(answer.promise);
  registry.resetMetrics();
  expect(await valuesOf(registry, 'calls_in_flight')).toEqual([1]);
  answer.resolve();
  await running;
  expect(await valuesOf(registry, 'calls_in_flight')).toEqual([0]);
  registry.resetMetrics();
  expect(await valuesOf(registry, 'calls_in_flight')).toEqual([]);
});
