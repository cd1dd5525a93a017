// The page's script. `npm run build:page` puts this folder into server/page.generated.ts.
import type { AdviceMap, Status } from '../server/page-data.js';
import { showAdviceMap } from './advice-map.js';
import { Counts } from './counts.js';
import { byId, element, setText, update } from './dom.js';
import { figureViews } from './figures.js';
import { age, messageOf } from './format.js';
import { act, read, Refusal } from './server.js';
import { troubleView } from './trouble.js';
import { allowWatching } from './watch-form.js';

const REFRESH_MS = 2000;

const expandedCards = new Set<string>();
const processesSeen = new Set<string>();
let hasMap = false;
let latest: { status: Status; at: Date } | undefined;

function showStatus(status: Status): void {
  const { host, pid, uptimeSeconds } = status.process;
  processesSeen.add(`${host} ${pid}`);
  update(byId('process'), [
    element('strong', host),
    element('span', `pid ${pid}`),
    element('span', `up ${age(uptimeSeconds)}`),
    processesSeen.size > 1
      ? element('span.pill.warn', `one of ${processesSeen.size} processes that have answered`)
      : element('span', 'this process only'),
  ]);
  const counts = new Counts(status);
  const trouble = troubleView(status, counts);
  update(byId('trouble'), [trouble.view]);
  update(byId('figures'), figureViews(status, counts, expandedCards));
  allowWatching(status.allowControl);
  document.title = `${trouble.size > 0 ? `(${trouble.size}) ` : ''}Inspector · ${host}`;
}

function showConnection(text: string, isLive: boolean): void {
  setText(byId('connection'), text);
  byId('connection').className = `pill ${isLive ? 'good' : 'bad'}`;
  document.body.classList.toggle('stale', !isLive);
}

/** Says whether to go on asking. */
async function refresh(): Promise<boolean> {
  try {
    latest = { status: await read<Status>('status'), at: new Date() };
    showStatus(latest.status);
    showConnection('Live', true);
    if (!hasMap) showAdviceMap(await read<AdviceMap>('map'));
    hasMap = true;
    return true;
  } catch (error) {
    const isSignedOut = error instanceof Refusal && error.status === 401;
    const reason = isSignedOut
      ? 'Reload to sign in.'
      : error instanceof Refusal
        ? error.message
        : 'No answer.';
    showConnection(latest ? `${reason} Figures from ${latest.at.toLocaleTimeString()}` : reason, false);
    return !isSignedOut;
  }
}

async function keepRefreshing(): Promise<void> {
  if (await refresh()) setTimeout(() => void keepRefreshing(), REFRESH_MS);
}

async function onButton(action: string, name: string): Promise<void> {
  if (action === 'expand') {
    if (!expandedCards.delete(name)) expandedCards.add(name);
    return showStatus(latest!.status);
  }
  if (action === 'trip' && !confirm(`Trip ${name}? Its calls are refused until you reset it.`)) return;
  await act(action, { name }).catch((error: unknown) =>
    alert(`Could not ${action} ${name}: ${messageOf(error)}`),
  );
  await refresh();
}

// One listener for all buttons, since a refresh may replace any of them.
byId('figures').addEventListener('click', ({ target }) => {
  const { action, name } = (target as Element).closest('button')?.dataset ?? {};
  if (action && name) void onButton(action, name);
});

void keepRefreshing();
