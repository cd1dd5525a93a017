import type { CallTree, CallTreeEvent } from '../watch/call-tree.js';
import type { Tone } from './counts.js';
import { disclosure, element, withAttributes } from './dom.js';
import { asCode, counted, duration } from './format.js';

const OUTCOME_TONES = { success: 'good', failure: 'bad', cancelled: 'plain', unfinished: 'warn' } as const;

interface Row {
  call: CallTree;
  depth: number;
}

function rowsOf(call: CallTree, depth = 0): Row[] {
  return [{ call, depth }, ...call.children.flatMap((child) => rowsOf(child, depth + 1))];
}

function toneOf(type: string): Tone {
  if (/^(timeout|circuit-open|cache-store-down|audit-lost)$|-(rejected|exhausted)$/.test(type)) return 'bad';
  if (/^(retry|cut|cache-stale|circuit-half-open)$|-waited$/.test(type)) return 'warn';
  if (/^(cache-hit|circuit-closed|cache-store-up)$/.test(type)) return 'good';
  return type.startsWith('cache-') ? 'plain' : 'info';
}

/** One line that sums up a tree, and opens to its waterfall. */
export function treeView(tree: CallTree, isOpen: boolean): HTMLElement {
  const rows = rowsOf(tree);
  const types = new Map<string, number>();
  for (const { type } of rows.flatMap(({ call }) => call.events)) types.set(type, (types.get(type) ?? 0) + 1);
  const summary = element(
    'summary.tree',
    element('strong.time', duration(tree.durationMs)),
    element('span.name', `${tree.className}#${tree.methodName}`),
    tree.outcome !== 'success' && element(`span.pill.${OUTCOME_TONES[tree.outcome]}`, tree.outcome),
    ...[...types].map(([type, count]) =>
      element(`span.tag.${toneOf(type)}`, count > 1 ? `${type} ×${count}` : type),
    ),
    element('span.size', counted(rows.length, 'call')),
  );
  return disclosure(summary, () => waterfallOf(rows), isOpen);
}

function waterfallOf(rows: Row[]): HTMLElement {
  // A call may outlive the root, as after a timeout.
  const spanMs = Math.max(0.001, ...rows.map(({ call }) => call.startMs + call.durationMs));
  const axis = element('span.axis', ...[0, spanMs / 2, spanMs].map((ms) => element('span', duration(ms))));
  return element(
    'ol.waterfall',
    withAttributes(element('li', axis), { 'aria-hidden': 'true' }),
    ...rows.map((row) => rowView(row, spanMs)),
  );
}

function rowView({ call, depth }: Row, spanMs: number): HTMLElement {
  const placed = (classes: string, fromMs: number, lengthMs?: number): HTMLElement => {
    const made = element(`span.${classes}`);
    const [from, to] = [Math.max(0, fromMs), Math.min(spanMs, fromMs + (lengthMs ?? 0))];
    made.style.left = `${(100 * Math.min(from, spanMs)) / spanMs}%`;
    if (lengthMs !== undefined) made.style.width = `${(100 * Math.max(0, to - from)) / spanMs}%`;
    return made;
  };
  const track = element('span.track', placed(`bar.${call.outcome}`, call.startMs, call.durationMs));
  for (const { atMs, delayMs, waitedMs } of call.events) {
    if (typeof delayMs === 'number') track.append(placed('wait', atMs, delayMs));
    if (typeof waitedMs === 'number') track.append(placed('wait', atMs - waitedMs, waitedMs));
  }
  for (const event of call.events) {
    const title = `${event.type} at ${duration(event.atMs)}`;
    track.append(withAttributes(placed(`mark.${toneOf(event.type)}`, event.atMs), { title }));
  }

  const name = element(
    'span.name',
    element('span.class', `${call.className}#`),
    call.methodName,
    call.outcome !== 'success' && element(`span.outcome.${OUTCOME_TONES[call.outcome]}`, ` ${call.outcome}`),
  );
  const row = element('li', name, track, element('span.time', duration(call.durationMs)), ...notesOn(call));
  row.style.setProperty('--depth', String(Math.min(depth, 12)));
  return withAttributes(row, { 'aria-level': depth + 1 });
}

function notesOn(call: CallTree): HTMLElement[] {
  const error = call.error && errorText(call.error);
  // An error is told once, at the call where it began.
  const isPassedOn = call.children.some((child) => child.error && errorText(child.error) === error);
  const notes = [
    call.args?.length && element('code.note', `(${call.args.map(asCode).join(', ')})`),
    call.events.length > 0 && element('span.note', ...call.events.map((event) => eventView(event, call))),
    error && !isPassedOn && element('span.note.bad', error),
  ];
  return notes.filter((note) => note instanceof HTMLElement);
}

function errorText({ name, message, cause }: NonNullable<CallTree['error']>): string {
  return `${name}${message && `: ${message}`}${cause ? `, caused by ${errorText(cause)}` : ''}`;
}

function eventView(event: CallTreeEvent, call: CallTree): HTMLElement {
  const { type, className, methodName, atMs, error, ...details } = event;
  const [method, callsMethod] = [`${className}#${methodName}`, `${call.className}#${call.methodName}`];
  const words = Object.entries(details).flatMap(([key, value]) => {
    if (value === method || (type === 'cut' && !value)) return [];
    if (typeof value === 'number' && /^ms$|Ms$/.test(key))
      return `${key.slice(0, -2)} ${duration(value)}`.trim();
    return key === 'name' ? String(value) : `${key} ${asCode(value)}`;
  });
  if (method !== callsMethod) words.push(`in ${method}`);
  if (error) words.push(errorText(error));
  const tag = element(`span.tag.${toneOf(type)}`, type === 'cut' ? 'left out' : type);
  return withAttributes(element('span.event', tag, ` ${words.join(', ')}`), {
    title: `at ${duration(atMs)}`,
  });
}
