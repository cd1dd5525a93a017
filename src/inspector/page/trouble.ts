import type { LockStatus, Status } from '../server/page-data.js';
import type { Counts } from './counts.js';
import { element } from './dom.js';
import { age, counted, heldFor, timeOf, whole } from './format.js';
import { shortList, type Ranked } from './short-list.js';
import { FAILURE_TYPES } from './tones.js';

/** The events of the built-ins that mean trouble, the worst first, with their names for one and for many. */
const BAD_EVENTS = new Map<string, [one: string, many: string]>([
  ['audit-lost', ['audit record lost', 'audit records lost']],
  ['lock-lost', ['lock lost', 'locks lost']],
  ['lock-store-failed', ['call failed by the lock store', 'calls failed by the lock store']],
  ['circuit-rejected', ['call refused', 'calls refused']],
  ['limit-rejected', ['call over the limit', 'calls over the limit']],
  ['lock-rejected', ['call locked out', 'calls locked out']],
  ['timeout', ['timeout', 'timeouts']],
  ['retry-exhausted', ['call out of retries', 'calls out of retries']],
  ['retry-rejected', ['call not retried', 'calls not retried']],
  ['fallback', ['fallback', 'fallbacks']],
]);

/** What is wrong with one circuit, limit, lock or method. */
class Trouble implements Ranked {
  /** What is wrong now. */
  readonly states: string[] = [];
  /** How often each bad event came in the last minute. */
  readonly events = new Map<string, number>();
  /** How many calls wait for it now. */
  waiting = 0;

  constructor(readonly name: string) {}

  /** A lost audit record or lock may have left wrong data behind. After that, the more calls it harms, the worse it is. */
  get rank(): number[] {
    const harmed = this.waiting + Math.max(0, ...this.events.values());
    const hasLoss = this.events.has('audit-lost') || this.events.has('lock-lost');
    return [Number(hasLoss), Number(this.states.length > 0), harmed];
  }
}

interface Banner {
  view: HTMLElement;
  /** For the title of the browser's tab. */
  label: string;
}

function banner(tone: string, title: string, label: string, ...content: HTMLElement[]): Banner {
  return { label, view: element(`div.banner.${tone}`, element('h2', title), ...content) };
}

/** Takes the place of all that the page would say of the app's health. @param answeredAt missing if it never has */
export function lostContactView(answeredAt: Date | undefined): Banner {
  const seconds = answeredAt && Math.round((Date.now() - answeredAt.getTime()) / 1000);
  const text = answeredAt
    ? `The figures below are ${age(seconds!)} old, from ${timeOf(answeredAt)}. Nothing is known of the time since.`
    : 'The page has no figures yet.';
  return banner('bad', 'Contact lost', 'no contact', element('p', text));
}

/** What a person on call should read first. */
export function troubleView(status: Status, counts: Counts): Banner {
  const all = troublesIn(status, counts);
  if (all.length === 0) {
    const detail =
      'No open circuit, no queue and no wait for a lock. No refusal, timeout or fallback in the last minute.';
    return banner('good', 'All quiet', '', element('p', detail));
  }
  const { shown, rest, toggle } = shortList('Trouble', all);
  const items = shown.map(({ name, states, events }) =>
    element(
      'li',
      element('span.name', name),
      ...states.map((state) => element('strong', state)),
      events.size > 0 && element('span', `${inWords(events)} in the last minute`),
    ),
  );
  if (toggle) items.push(element('li', toggle, rest.length > 0 && element('span', summaryOf(rest))));
  const isAcute = all.some(({ states }) => states.length > 0);
  const [tone, title] = isAcute ? ['bad', 'Trouble now'] : ['warn', 'Recent trouble'];
  return banner(tone, title, whole(all.length), element('ul', ...items));
}

function troublesIn(status: Status, counts: Counts): Trouble[] {
  const byName = new Map<string, Trouble>();
  const of = (name: string): Trouble => byName.get(name) ?? byName.set(name, new Trouble(name)).get(name)!;
  const note = (name: string, state: string, waiting = 0): void => {
    of(name).states.push(state);
    of(name).waiting += waiting;
  };

  // These two concern any number of calls.
  if (status.isCacheStoreDown) note('Cache store', 'down', Infinity);
  if (status.hasUncounted) note('Events', 'too many kinds to count them all', Infinity);
  for (const { name, state, isTripped } of status.circuits) {
    if (state !== 'closed') note(name, `circuit ${isTripped ? 'tripped' : state}`);
  }
  for (const { name, queued } of status.limits) if (queued > 0) note(name, `${whole(queued)} queued`, queued);
  for (const lock of status.locks) {
    if (lock.waiting > 0) note(lock.name, waitersOf(lock), lock.waiting);
    // Its waiters may be in another process, or be skipped.
    else if (lock.mayBeHanging) note(lock.name, `lock held for ${heldFor(lock.heldMs)}`);
  }
  for (const type of new Set([
    ...BAD_EVENTS.keys(),
    ...counts.types.filter((one) => FAILURE_TYPES.test(one)),
  ])) {
    for (const subject of counts.subjectsOf(type)) {
      const count = counts.lastMinute(subject, type);
      if (count > 0) of(subject).events.set(type, count);
    }
  }
  return [...byName.values()];
}

function waitersOf({ waiting, waitedMs, held, heldMs }: LockStatus): string {
  const holder = held > 0 ? `held for ${heldFor(heldMs)}` : 'which no running call of this process holds';
  return `${whole(waiting)} waiting up to ${heldFor(waitedMs)} for the lock, ${holder}`;
}

function inWords(events: Map<string, number>): string {
  return [...events]
    .map(([type, count]) => counted(count, ...(BAD_EVENTS.get(type) ?? [type, type])))
    .join(', ');
}

/** Adds up what is left out, so that no kind of trouble is out of sight. */
function summaryOf(rest: Trouble[]): string {
  const events = new Map<string, number>();
  for (const [type, count] of rest.flatMap((one) => [...one.events])) {
    events.set(type, (events.get(type) ?? 0) + count);
  }
  const acute = rest.filter(({ states }) => states.length > 0).length;
  const parts = [
    acute > 0 && `${whole(acute)} in trouble now`,
    events.size > 0 && `${inWords(events)} in the last minute`,
  ];
  return `Among them: ${parts.filter(Boolean).join('; ')}`;
}
