import type { CallTree, CallTreeEvent } from '../watch/call-tree.js';
import { disclosure, element, withAttributes } from './dom.js';
import { asCode, counted, duration } from './format.js';
import { toneOfEvent, toneOfOutcome, type Tone } from './tones.js';

/** An event that lasts: a wait, a transaction, or the work after one. */
type Span = CallTreeEvent & { durationMs: number; outcome: string; name?: string };

const isSpan = (event: CallTreeEvent): event is Span =>
  /^((lock|limit|trial)-wait|(after-)?transaction|savepoint)$/.test(event.type) &&
  typeof event.durationMs === 'number' &&
  typeof event.outcome === 'string';

const callsIn = (call: CallTree): CallTree[] => [call, ...call.children.flatMap(callsIn)];

const outcomeView = (outcome: string): HTMLElement =>
  element(`span.outcome.${toneOfOutcome(outcome)}`, ` ${outcome}`);

/** A tag for each kind of event. A span has one only if its outcome is worth knowing. */
function tagsOf(events: CallTreeEvent[]): HTMLElement[] {
  const tags = new Map<string, { tone: Tone; count: number }>();
  for (const event of events) {
    const text = isSpan(event) ? `${event.type} ${event.outcome}` : event.type;
    const tone = isSpan(event) ? toneOfOutcome(event.outcome) : toneOfEvent(event.type);
    if (!isSpan(event) || tone !== 'plain') tags.set(text, { tone, count: (tags.get(text)?.count ?? 0) + 1 });
  }
  return [...tags].map(([text, { tone, count }]) =>
    element(`span.tag.${tone}`, count > 1 ? `${text} ×${count}` : text),
  );
}

/** One line that sums up a tree, and opens to its waterfall. */
export function treeView(tree: CallTree, isOpen: boolean): HTMLElement {
  const calls = callsIn(tree);
  const summary = element(
    'summary.tree',
    element('strong.time', duration(tree.durationMs)),
    element('span.name', `${tree.className}#${tree.methodName}`),
    tree.outcome !== 'success' && outcomeView(tree.outcome),
    ...tagsOf(calls.flatMap(({ events }) => events)),
    element('span.size', counted(calls.length, 'call')),
  );
  return disclosure(summary, () => new Waterfall(tree).view(), isOpen);
}

/** The calls and events of a tree in the order of time, each on a row with its place on one axis. */
class Waterfall {
  private readonly axisMs: number;

  constructor(private readonly tree: CallTree) {
    // A call or a span may outlive the root, as after a timeout.
    const ends = callsIn(tree).flatMap(({ startMs, durationMs, events }) => [
      startMs + durationMs,
      ...events.filter(isSpan).map((span) => span.atMs + span.durationMs),
    ]);
    this.axisMs = Math.max(0.001, ...ends);
  }

  view(): HTMLElement {
    const ticks = [0, this.axisMs / 2, this.axisMs].map((ms) => element('span', duration(ms)));
    const axis = withAttributes(element('li', element('span.axis', ...ticks)), { 'aria-hidden': 'true' });
    return element('ol.waterfall', axis, ...this.rowsOf(this.tree, 0));
  }

  private rowsOf(call: CallTree, depth: number): HTMLElement[] {
    const parts = [
      ...call.events.map((event) => ({
        atMs: event.atMs,
        rows: [atDepth(isSpan(event) ? this.spanRow(event) : this.eventRow(event, call), depth + 1)],
      })),
      ...call.children.map((child) => ({ atMs: child.startMs, rows: this.rowsOf(child, depth + 1) })),
    ];
    return [
      atDepth(this.callRow(call), depth),
      ...parts.sort((a, b) => a.atMs - b.atMs).flatMap(({ rows }) => rows),
    ];
  }

  private callRow(call: CallTree): HTMLElement {
    const { className, methodName, outcome, args, startMs, durationMs } = call;
    const argsText = args ? `(${args.map(asCode).join(', ')})` : '';
    const isLong = argsText.length > 24;
    return element(
      'li',
      element(
        'span.label',
        element('span.name', element('span.plain', `${className}#`), methodName),
        args && !isLong && element('code.plain', argsText),
        outcome !== 'success' && outcomeView(outcome),
      ),
      element('span.track', this.placed(`bar.${outcome}`, startMs, durationMs)),
      element('span.time', duration(durationMs)),
      isLong && element('code.note.plain', argsText),
      errorNote(call.error, call),
    );
  }

  private spanRow({ type, name, outcome, atMs, durationMs }: Span): HTMLElement {
    const shape = type.endsWith('-wait') ? 'wait' : `frame.${toneOfOutcome(outcome)}`;
    return element(
      'li.event',
      element('span.label', element('span.tag.info', type), name && ` ${name}`, outcomeView(outcome)),
      element('span.track', this.placed(shape, atMs, durationMs)),
      element('span.time', duration(durationMs)),
    );
  }

  private eventRow(event: CallTreeEvent, call: CallTree): HTMLElement {
    const { type, atMs, delayMs, waitedMs, error } = event;
    return element(
      'li.event',
      element('span.label', element(`span.tag.${toneOfEvent(type)}`, type), ` ${detailsOf(event, call)}`),
      element(
        'span.track',
        typeof delayMs === 'number' && this.placed('wait', atMs, delayMs),
        typeof waitedMs === 'number' && this.placed('wait', atMs - waitedMs, waitedMs),
        withAttributes(this.placed(`mark.${toneOfEvent(type)}`, atMs), { title: `at ${duration(atMs)}` }),
      ),
      errorNote(error, call),
    );
  }

  private placed(classes: string, fromMs: number, lengthMs?: number): HTMLElement {
    const percent = (ms: number): number => Math.min(100, Math.max(0, (100 * ms) / this.axisMs));
    const made = element(`span.${classes}`);
    made.style.left = `${percent(fromMs)}%`;
    if (lengthMs !== undefined) made.style.width = `${percent(fromMs + lengthMs) - percent(fromMs)}%`;
    return made;
  }
}

function atDepth(row: HTMLElement, depth: number): HTMLElement {
  row.style.setProperty('--depth', String(Math.min(depth, 12)));
  return withAttributes(row, { 'aria-level': depth + 1 });
}

/** An error is told once, at the call where it began. */
function errorNote(error: CallTree['error'], { children }: CallTree): HTMLElement | false {
  if (!error) return false;
  const text = errorText(error);
  const isPassedOn = children.some((child) => child.error && errorText(child.error).includes(text));
  return !isPassedOn && element('span.note.bad', text);
}

function errorText({ name, message, cause }: NonNullable<CallTree['error']>): string {
  return `${name}${message && `: ${message}`}${cause ? `, caused by ${errorText(cause)}` : ''}`;
}

function detailsOf(event: CallTreeEvent, call: CallTree): string {
  const { type, className, methodName, atMs: _atMs, error: _error, ...details } = event;
  const method = `${className}#${methodName}`;
  const words = Object.entries(details).flatMap(([key, value]) => {
    if (value === method || (type === 'cut' && !value)) return [];
    if (type === 'cut') return typeof value === 'number' ? `${value} ${key} left out` : 'the watch was full';
    if (typeof value === 'number' && /^ms$|Ms$/.test(key)) {
      return `${key.slice(0, -2)} ${duration(value)}`.trim();
    }
    return key === 'name' ? String(value) : `${key} ${asCode(value)}`;
  });
  if (method !== `${call.className}#${call.methodName}`) words.push(`in ${method}`);
  return words.join(', ');
}
