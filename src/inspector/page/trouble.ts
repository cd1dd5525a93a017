import type { Status } from '../server/page-data.js';
import type { Counts } from './counts.js';
import { element } from './dom.js';
import { counted } from './format.js';

const MAX_SHOWN = 6;

/** The events that mean trouble, the worst first, with their names for one and for many. */
const BAD_EVENTS: [type: string, one: string, many: string][] = [
  ['audit-lost', 'audit record lost', 'audit records lost'],
  ['circuit-rejected', 'call refused', 'calls refused'],
  ['limit-rejected', 'call over the limit', 'calls over the limit'],
  ['lock-rejected', 'call locked out', 'calls locked out'],
  ['timeout', 'timeout', 'timeouts'],
  ['retry-exhausted', 'call out of retries', 'calls out of retries'],
  ['fallback', 'fallback', 'fallbacks'],
];

interface Trouble {
  /** What is wrong now. */
  states: string[];
  /** What went wrong in the last minute. */
  events: string[];
}

/** What a person on call should read first. Also gives how many things are in trouble. */
export function troubleView(status: Status, counts: Counts): { view: HTMLElement; size: number } {
  const bySubject = new Map<string, Trouble>();
  const of = (subject: string): Trouble =>
    bySubject.get(subject) ?? bySubject.set(subject, { states: [], events: [] }).get(subject)!;

  if (status.isCacheStoreDown) of('Cache store').states.push('down');
  for (const { name, state } of status.circuits) {
    if (state !== 'closed') of(name).states.push(`circuit ${state}`);
  }
  for (const { name, queued } of status.limits) if (queued > 0) of(name).states.push(`${queued} queued`);
  const isAcute = bySubject.size > 0;
  for (const [type, one, many] of BAD_EVENTS) {
    for (const subject of counts.subjectsOf(type)) {
      const count = counts.lastMinute(subject, type);
      if (count > 0) of(subject).events.push(counted(count, one, many));
    }
  }

  const { size } = bySubject;
  if (size === 0) {
    const detail = 'No open circuit and no queue. No refusal, timeout or fallback in the last minute.';
    return { size, view: element('div.banner.good', element('h2', 'All quiet'), element('p', detail)) };
  }
  const items = [...bySubject]
    .slice(0, MAX_SHOWN)
    .map(([subject, { states, events }]) =>
      element(
        'li',
        element('span.name', subject),
        ...states.map((state) => element('strong', state)),
        events.length > 0 && element('span', `${events.join(', ')} in the last minute`),
      ),
    );
  if (size > MAX_SHOWN) items.push(element('li', `and ${size - MAX_SHOWN} more`));
  const title = element('h2', isAcute ? 'Trouble now' : 'Recent trouble');
  return { size, view: element(`div.banner.${isAcute ? 'bad' : 'warn'}`, title, element('ul', ...items)) };
}
