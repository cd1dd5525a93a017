import type { Status } from '../server/page-data.js';
import type { Counts } from './counts.js';
import { actionButton, element, withAttributes, type Child } from './dom.js';
import { heldFor, whole } from './format.js';
import { shortList, type Ranked } from './short-list.js';
import { toneOfEvent, type Tone } from './tones.js';

const STATE_TONES = { open: 'bad', tripped: 'info', 'half-open': 'warn', closed: 'good' } as const;
/** From the least alarming to the most. */
const TONES: Tone[] = ['good', 'plain', 'info', 'warn', 'bad'];

interface Row extends Ranked {
  /** Made only for the rows that are shown. */
  cells(): Child[];
  /** The types of event that the row accounts for. */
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
  element(count > 0 ? `span.figure.${tone}` : 'span.zero', whole(count));

function circuits({ circuits, allowControl }: Status, counts: Counts): Table {
  const rows = circuits.map(({ name, state, isTripped }): Row => {
    const refused = counts.total(name, 'circuit-rejected');
    const word = isTripped ? 'tripped' : state;
    const button = (action: string, label: string): HTMLElement =>
      withAttributes(actionButton(action, name, label), { 'aria-label': `${label} ${name}` });
    return {
      name,
      rank: [Number(state !== 'closed'), refused],
      cells: () => [
        element(
          'span.state',
          element(`span.pill.${STATE_TONES[word]}`, word),
          allowControl && !isTripped && button('trip', 'Trip'),
          allowControl && state !== 'closed' && button('reset', 'Reset'),
        ),
        figure(refused, 'bad'),
      ],
      plot: {
        'circuit-rejected': 'bad',
        'circuit-open': 'warn',
        'circuit-half-open': 'plain',
        'circuit-closed': 'good',
      },
    };
  });
  return { title: 'Circuits', columns: ['State', 'Refused'], rows, empty: 'This app has no circuit.' };
}

function failures(_status: Status, counts: Counts): Table {
  const plot = { retry: 'warn', timeout: 'bad', fallback: 'info' } as const;
  const rows = counts.subjectsOf(...Object.keys(plot)).map((name) => ({
    name,
    // Calls that failed come first, since a retry may well have ended in a success.
    rank: [
      Math.max(...['timeout', 'retry-exhausted', 'fallback'].map((type) => counts.total(name, type))),
      counts.total(name, 'retry'),
    ],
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
      rank: [queued + refused, running / limit],
      cells: () => [
        element(running < limit ? 'span' : 'span.figure.warn', `${whole(running)} of ${whole(limit)}`),
        figure(queued, 'warn'),
        figure(refused, 'bad'),
      ],
      plot: { 'limit-waited': 'warn', 'limit-rejected': 'bad' },
    };
  });
  return { title: 'Limits', columns: ['Running', 'Queued', 'Refused'], rows };
}

/** The locks that are in use, and those that a call has waited for lately. */
function locks({ locks }: Status, counts: Counts): Table {
  const plot = { 'lock-waited': 'warn', 'lock-rejected': 'bad' } as const;
  const byName = new Map(locks.map((lock) => [lock.name, lock]));
  const rows = [...new Set([...byName.keys(), ...counts.subjectsOf(...Object.keys(plot))])].map(
    (name): Row => {
      const { held = 0, heldMs = 0, waiting = 0, mayBeHanging } = byName.get(name) ?? {};
      const refused = counts.total(name, 'lock-rejected');
      const time = held > 1 ? `${heldFor(heldMs)} (${whole(held)} keys)` : heldFor(heldMs);
      return {
        name,
        rank: [waiting, refused, heldMs],
        cells: () => [
          held > 0
            ? element(waiting > 0 || mayBeHanging ? 'span.figure.warn' : 'span', time)
            : element('span.zero', 'not here'),
          figure(waiting, 'warn'),
          figure(refused, 'bad'),
        ],
        plot,
      };
    },
  );
  return { title: 'Locks', columns: ['Held', 'Waiting', 'Refused'], rows };
}

function caches(_status: Status, counts: Counts): Table {
  const plot = { 'cache-hit': 'good', 'cache-stale': 'warn', 'cache-miss': 'plain' } as const;
  const rows = counts.subjectsOf(...Object.keys(plot)).map((name): Row => {
    const [hits, misses] = [counts.total(name, 'cache-hit', 'cache-stale'), counts.total(name, 'cache-miss')];
    // Rounded down, so that 100% means no miss.
    const rate = `${Math.floor((100 * hits) / (hits + misses))}%`;
    return {
      name,
      rank: [misses],
      cells: () => [element('strong', rate), figure(hits, 'good'), figure(misses, 'plain')],
      plot,
    };
  });
  const empty = 'No cache was read in the last 5 minutes.';
  return { title: 'Caches', columns: ['Hit rate', 'Hits', 'Misses'], rows, empty };
}

/** Every event that no row of the other tables accounts for, such as those of the app's own advice. */
function otherEvents(tables: Table[], counts: Counts): Table {
  const accounted = new Set(
    tables.flatMap(({ rows }) =>
      rows.flatMap(({ name, plot }) => Object.keys(plot).map((type) => `${type} ${name}`)),
    ),
  );
  const rows = counts.types.flatMap((type) => {
    const tone = toneOfEvent(type);
    const names = counts.subjectsOf(type).filter((name) => !accounted.has(`${type} ${name}`));
    return names.map((name): Row => {
      const count = counts.total(name, type);
      const cells = (): Child[] => [element('span.type', type), figure(count, tone)];
      return { name, rank: [TONES.indexOf(tone), count], cells, plot: { [type]: tone } };
    });
  });
  return { title: 'Other events', columns: ['Event', 'Count'], rows };
}

/** A card for each kind of figure. */
export function figureViews(status: Status, counts: Counts): HTMLElement[] {
  const tables = [circuits, locks, failures, limits, caches].map((table) => table(status, counts));
  return [...tables, otherEvents(tables, counts)]
    .filter(({ rows, empty }) => rows.length > 0 || empty)
    .map((table) => cardOf(table, counts));
}

function cardOf({ title, columns, rows, empty }: Table, counts: Counts): HTMLElement {
  const { shown, toggle } = shortList(title, rows);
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
  const card = element(
    'section.card',
    rows.length > 0
      ? element('table', element('thead', head), element('tbody', ...body))
      : element('div.card-head', element('h2', title), element('p', empty)),
    toggle && withAttributes(toggle, { class: 'more' }),
  );
  return withAttributes(card, { 'aria-label': title });
}

/** Lets `Class#method` wrap before the `#`. */
function breakable(name: string): Child[] {
  return name.split(/(?=#)/).flatMap((part) => [part, element('wbr')]);
}
