import type { Status } from '../server/page-data.js';
import type { Counts, Tone } from './counts.js';
import { element, withAttributes, type Child } from './dom.js';
import { compact } from './format.js';

const FIRST_ROWS = 6;
const STATE_TONES = { open: 'bad', 'half-open': 'warn', closed: 'good' } as const;

interface Row {
  name: string;
  /** Rows with more trouble come first. */
  trouble: number;
  /** Made only for the rows that are shown. */
  cells(): Child[];
  plot: Record<string, Tone>;
}

interface Table {
  title: string;
  columns: string[];
  rows: Row[];
  /** Said in place of the rows. Without it, an empty table is left out. */
  empty?: string;
}

/** A count. It has its plot's colour, unless it is zero. */
const figure = (count: number, tone: Tone): HTMLElement =>
  element(count > 0 ? `span.figure.${tone}` : 'span.zero', compact(count));

function circuits({ circuits, allowControl }: Status, counts: Counts): Table {
  const rows = circuits.map(({ name, state }): Row => {
    const refused = counts.total(name, 'circuit-rejected');
    const [action, label] = state === 'closed' ? ['trip', 'Trip'] : ['reset', 'Reset'];
    const attributes = {
      id: `circuit-${encodeURIComponent(name)}`,
      'aria-label': `${label} ${name}`,
      'data-action': action,
      'data-name': name,
    };
    return {
      name,
      trouble: state === 'closed' ? refused : Infinity,
      cells: () => [
        element(
          'span.state',
          element(`span.pill.${STATE_TONES[state]}`, state),
          allowControl && withAttributes(element('button', label), attributes),
        ),
        figure(refused, 'bad'),
      ],
      plot: { 'circuit-rejected': 'bad' },
    };
  });
  return { title: 'Circuits', columns: ['State', 'Refused'], rows, empty: 'This app has no circuit.' };
}

function failures(_status: Status, counts: Counts): Table {
  const plot = { retry: 'warn', timeout: 'bad', fallback: 'info' } as const;
  const rows = counts.subjectsOf(...Object.keys(plot)).map((name) => ({
    name,
    trouble: counts.total(name, ...Object.keys(plot)),
    cells: () => Object.entries(plot).map(([type, tone]) => figure(counts.total(name, type), tone)),
    plot,
  }));
  const empty = 'No retry, timeout or fallback in the last 5 minutes.';
  return { title: 'Failures', columns: ['Retries', 'Timeouts', 'Fallbacks'], rows, empty };
}

function limits({ limits }: Status, counts: Counts): Table {
  const rows = limits.map(({ name, limit, running, queued }): Row => {
    const refused = counts.total(name, 'limit-rejected');
    return {
      name,
      trouble: queued + refused + running / limit,
      cells: () => [
        element(running < limit ? 'span' : 'span.figure.warn', `${running} of ${limit}`),
        figure(queued, 'warn'),
        figure(refused, 'bad'),
      ],
      plot: { 'limit-waited': 'warn', 'limit-rejected': 'bad' },
    };
  });
  return { title: 'Limits', columns: ['Running', 'Queued', 'Refused'], rows };
}

function caches(_status: Status, counts: Counts): Table {
  const plot = { 'cache-hit': 'good', 'cache-stale': 'warn', 'cache-miss': 'plain' } as const;
  const rows = counts.subjectsOf(...Object.keys(plot)).map((name): Row => {
    const [hits, misses] = [counts.total(name, 'cache-hit', 'cache-stale'), counts.total(name, 'cache-miss')];
    // Rounded down, so that 100% means no miss.
    const rate = `${Math.floor((100 * hits) / (hits + misses))}%`;
    return {
      name,
      trouble: misses,
      cells: () => [element('strong', rate), figure(hits, 'good'), figure(misses, 'plain')],
      plot,
    };
  });
  const empty = 'No cache was read in the last 5 minutes.';
  return { title: 'Caches', columns: ['Hit rate', 'Hits', 'Misses'], rows, empty };
}

/** Those of locks, of the audit trail, and of the app's own advice. */
function otherEvents(_status: Status, counts: Counts): Table {
  const types = counts.types.filter(
    (type) => !/^(retry|timeout$|fallback$|circuit-|limit-|cache-)/.test(type),
  );
  const rows = types.flatMap((type) =>
    counts.subjectsOf(type).map((name): Row => {
      const count = counts.total(name, type);
      return { name, trouble: count, cells: () => [type, figure(count, 'info')], plot: { [type]: 'info' } };
    }),
  );
  return { title: 'Other events', columns: ['Event', 'Count'], rows };
}

/** A card for each kind of figure. @param expanded the titles of the cards that show all their rows */
export function figureViews(status: Status, counts: Counts, expanded: ReadonlySet<string>): HTMLElement[] {
  const cards = [circuits, failures, limits, caches, otherEvents]
    .map((table) => table(status, counts))
    .filter(({ rows, empty }) => rows.length > 0 || empty)
    .map((table) => cardOf(table, counts, expanded.has(table.title)));
  if (status.hasUncounted) {
    cards.push(element('p.empty', 'There are too many kinds of event to count them all.'));
  }
  return cards;
}

function cardOf({ title, columns, rows, empty }: Table, counts: Counts, isExpanded: boolean): HTMLElement {
  const shown = rows
    .sort((a, b) => b.trouble - a.trouble || a.name.localeCompare(b.name))
    .slice(0, isExpanded ? undefined : FIRST_ROWS);
  const head = element(
    'tr',
    element('th', element('h2', title)),
    ...[...columns, 'Last 5 min'].map((column) => element('th', column)),
  );
  const body = shown.map((row) =>
    element(
      'tr',
      withAttributes(element('th.name', ...breakable(row.name)), { scope: 'row' }),
      ...[...row.cells(), counts.plot(row.name, row.plot)].map((cell) => element('td', cell)),
    ),
  );
  const toggle = element('button.more', isExpanded ? 'Show fewer' : `Show all ${rows.length}`);
  const card = element(
    'section.card',
    rows.length > 0
      ? element('table', element('thead', head), element('tbody', ...body))
      : element('div.card-head', element('h2', title), element('p', empty)),
    rows.length > FIRST_ROWS &&
      withAttributes(toggle, {
        id: `all-${encodeURIComponent(title)}`,
        'data-action': 'expand',
        'data-name': title,
      }),
  );
  return withAttributes(card, { 'aria-label': title });
}

/** Lets `Class#method` wrap before the `#`. */
function breakable(name: string): Child[] {
  return name.split(/(?=#)/).flatMap((part) => [part, element('wbr')]);
}
