import { actionButton, byId, element, update } from './dom.js';
import { counted } from './format.js';
import { nameOf, type Answer } from './processes.js';

/** What has happened since the page was opened, by its kind. It stays until it is dismissed. */
export const notices = new Map<'restart' | 'advice', string>();

export function showNotices(others: Answer[]): void {
  const views = [...notices].map(([kind, text]) =>
    element('div.banner.info', element('p', text), actionButton('dismiss', kind, 'Dismiss')),
  );
  update(byId('notices'), others.length > 0 ? [...views, othersView(others)] : views);
}

function othersView(others: Answer[]): HTMLElement {
  const text =
    `${counted(others.length + 1, 'process', 'processes')} answer at this address. ` +
    'The figures and the actions are those of the one named above.';
  const buttons = others
    .map(({ status: { process } }) => actionButton('show', process.id, `Show ${nameOf(process)}`))
    .sort((a, b) => a.textContent.localeCompare(b.textContent));
  return element('div.banner.info', element('p', text), ...buttons);
}
