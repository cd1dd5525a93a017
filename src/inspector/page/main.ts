// The page's script. `npm run build:page` puts this folder into server/page.generated.ts.
import { followAdvice } from './advice-map.js';
import { mayHaveMissed, watchingAim } from './aim.js';
import { Counts } from './counts.js';
import { byId, element, setText, update } from './dom.js';
import { figureViews } from './figures.js';
import { age, messageOf, timeOf } from './format.js';
import { notices, showNotices } from './notices.js';
import { nameOf, Processes, type Answer } from './processes.js';
import { act, Refusal } from './server.js';
import { toggleExpanded } from './short-list.js';
import { lostContactView, troubleView } from './trouble.js';
import { showWatchForm } from './watch-form.js';

const REFRESH_MS = 2000;
/** An app whose event loop is blocked refuses no request. It only does not answer. */
const PATIENCE_MS = 3000;

const processes = new Processes((gone, next) => {
  notices.delete('advice');
  notices.set(
    'restart',
    `The app has restarted, or another process has taken over. Since ${timeOf(next.at)} this page shows ` +
      `${nameOf(next.status.process)} in place of ${nameOf(gone.status.process)}.`,
  );
});
/** Why the figures are not live. */
let fault: string | undefined;
let isSignedOut = false;
let lastRefresh = Promise.resolve();

function draw(): void {
  const { shown, others } = processes;
  watchingAim(() => {
    const live = shown && drawFigures(shown, others.length > 0);
    const { view, label } = fault || !live ? lostContactView(shown?.at) : live;
    update(byId('trouble'), [view]);
    showNotices(others);
    document.title = `${label && `(${label}) `}Inspector${shown ? ` · ${shown.status.process.host}` : ''}`;
    setText(
      byId('connection'),
      fault && shown ? `${fault} Figures from ${timeOf(shown.at)}` : (fault ?? 'Live'),
    );
    byId('connection').className = `pill ${fault ? 'bad' : 'good'}`;
    document.body.classList.toggle('stale', fault !== undefined);
  });
}

function drawFigures({ status }: Answer, hasOthers: boolean): ReturnType<typeof troubleView> {
  const { host, pid, uptimeSeconds } = status.process;
  update(byId('process'), [
    element('strong', host),
    element('span', `pid ${pid}`),
    element('span', `up ${age(uptimeSeconds)}`),
    element(hasOthers ? 'span.pill.warn' : 'span', 'this process only'),
  ]);
  const counts = new Counts(status);
  update(byId('figures'), figureViews(status, counts));
  showWatchForm(status);
  followAdvice(status, () => {
    notices.set('advice', `The advice has changed. The list below is that of ${timeOf(new Date())}.`);
    draw();
  });
  return troubleView(status, counts);
}

async function askAndDraw(): Promise<void> {
  if (isSignedOut) return;
  const impatience = setTimeout(() => {
    fault ??= 'No answer.';
    draw();
  }, PATIENCE_MS);
  try {
    await processes.ask();
    fault = undefined;
  } catch (error) {
    isSignedOut = error instanceof Refusal && error.status === 401;
    fault = isSignedOut ? 'Reload to sign in.' : messageOf(error);
  }
  clearTimeout(impatience);
  draw();
}

/** One at a time, so that an older answer never replaces a newer one. */
const refresh = (): Promise<void> => (lastRefresh = lastRefresh.then(askAndDraw).catch(reportError));

async function keepRefreshing(): Promise<void> {
  await refresh();
  setTimeout(() => void keepRefreshing(), REFRESH_MS);
}

async function controlCircuit(action: string, name: string, click: MouseEvent): Promise<void> {
  if (click.detail > 1) return;
  if (mayHaveMissed(click)) return alert('The rows moved just before your click, so nothing was done.');
  const { process } = processes.shown!.status;
  const question = `Trip ${name} in ${nameOf(process)}? Its calls are refused until you reset it.`;
  if (action === 'trip' && !confirm(question)) return;
  await act(action, { name, process: process.id }).catch((error: unknown) =>
    alert(`Could not ${action} ${name}: ${messageOf(error)}`),
  );
  await refresh();
}

// One listener for all that `actionButton` makes, since a refresh may replace any of them.
addEventListener('click', (click) => {
  const { action, name } = (click.target as Element).closest('button')?.dataset ?? {};
  if (!action || name === undefined) return;
  if (action === 'trip' || action === 'reset') return void controlCircuit(action, name, click);
  if (action === 'expand') toggleExpanded(name);
  if (action === 'dismiss') notices.delete(name as 'restart' | 'advice');
  if (action === 'show') processes.show(name);
  draw();
  if (action === 'show') void refresh();
});

// Keeps the age of old figures true.
setInterval(() => fault && draw(), 1000);
void keepRefreshing();
