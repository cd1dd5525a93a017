import { randomUUID } from 'node:crypto';
import { Queue, Worker, type Processor } from 'bullmq';
import { afterTest } from './app';

if (!process.env.REDIS_PORT)
  throw new Error('Run these tests with `npm run test:ecosystem`, which starts Redis.');

/** The Redis that the runner started. All specs share it, so use names of your own. */
export const connection = { host: '127.0.0.1', port: Number(process.env.REDIS_PORT) };

/** An empty BullMQ queue, open until the test ends. */
export async function startQueue() {
  const queue = new Queue(`queue-${randomUUID()}`, { connection });
  afterTest(() => queue.close());
  await queue.waitUntilReady();
  return queue;
}

/** Works on the queue's jobs until the test ends. */
export function startWorker(queue: Queue, processor: Processor) {
  const worker = new Worker(queue.name, processor, { connection });
  afterTest(() => worker.close());
  return worker;
}
