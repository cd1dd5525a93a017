import { randomUUID } from 'node:crypto';
import { PassThrough, type Readable } from 'node:stream';
import { BadRequestException, ConflictException, Inject, Injectable } from '@nestjs/common';
import { LogWriter } from '../../logging/log-writer.js';
import { faultIn } from '../../options/option-rules.js';
import { WATCH_RULES, type WatchOptions } from '../watch/watch-options.js';
import { Watches } from '../watch/watches.js';
import type { WatchProgress } from './page-data.js';

/** The fields of the page's form. */
export const WATCH_FIELDS = ['classes', 'methods', 'forMs', 'max', 'overMs', 'args'] as const;
type WatchForm = Partial<Record<(typeof WATCH_FIELDS)[number], string>>;

const PROGRESS_MS = 500;

/**
 * Runs watches for the page. Progress and trees are streamed as the lines of one response. So nothing is stored, and
 * there is no second request that a load balancer could send to another process.
 */
@Injectable()
export class PageWatches {
  private readonly running = new Map<string, AbortController>();

  constructor(@Inject(Watches) private readonly watches: Watches) {}

  start(form: WatchForm): { id: string; lines: Readable } {
    const options = optionsIn(form);
    const refusal = this.watches.refusal();
    if (refusal) throw new ConflictException(refusal);

    const matchers = [matcherOf('class', form.classes), matcherOf('method', form.methods)];
    const matched = new Set<string>();
    const stop = new AbortController();
    const watch = this.watches.start(
      {
        classes: () => true,
        methods: (name, type) =>
          matchers.every((fits) => fits(type.name, name)) && Boolean(matched.add(`${type.name}#${name}`)),
      },
      { ...options, signal: stop.signal },
    );
    if (matched.size === 0) stop.abort();

    const id = randomUUID();
    const lines = new PassThrough();
    const send = (progress: Pick<WatchProgress, 'count' | 'trees'>): void =>
      void lines.write(`${JSON.stringify({ id, methods: matched.size, ...progress })}\n`);
    send({ count: 0 });
    const ticker = setInterval(() => send({ count: watch.count() }), PROGRESS_MS);
    this.running.set(id, stop);
    void watch.trees
      .then((trees) => send({ count: trees.length, trees }))
      .catch((error: unknown) => new LogWriter('Inspector').report('error', 'A watch has failed.', error))
      .finally(() => {
        clearInterval(ticker);
        this.running.delete(id);
        lines.end();
      });
    return { id, lines };
  }

  /** Says whether this process had that watch. */
  stop(id: string): boolean {
    this.running.get(id)?.abort();
    return this.running.has(id);
  }
}

function optionsIn({ forMs, max, overMs, args }: WatchForm): WatchOptions {
  const numberIn = (text?: string): unknown => (text && /^\d+(\.\d+)?$/.test(text) ? Number(text) : text);
  const options = {
    forMs: numberIn(forMs),
    max: numberIn(max),
    overMs: numberIn(overMs),
    args: args === 'true' || args === 'false' ? args === 'true' : args,
  };
  const fault = faultIn(options, WATCH_RULES);
  if (fault) throw new BadRequestException(fault);
  return options as WatchOptions;
}

/**
 * Matches the methods that fit any item of a comma-separated list. An item is a part of a name, or has one for each side
 * of `Class#method`. A RegExp is not accepted: a slow one would stall the app.
 * @param side what an item without `#` names
 */
function matcherOf(side: 'class' | 'method', list = ''): (className: string, methodName: string) => boolean {
  const items = (list.toLowerCase().match(/[^\s,]+/g) ?? ['']).map((item) =>
    item.includes('#') || side === 'class' ? item.split('#') : ['', item],
  );
  return (className, methodName) =>
    items.some(
      ([ofClass = '', ofMethod = '']) =>
        className.toLowerCase().includes(ofClass) && methodName.toLowerCase().includes(ofMethod),
    );
}
