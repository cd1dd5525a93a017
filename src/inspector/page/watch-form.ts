import type { Status, WatchProgress } from '../server/page-data.js';
import type { CallTree } from '../watch/call-tree.js';
import { byId, element, setText } from './dom.js';
import { counted, messageOf, whole } from './format.js';
import { nameOf } from './processes.js';
import { act, linesOf } from './server.js';
import { treeView } from './waterfall.js';

const FIRST_TREES = 5;

const form = byId<HTMLFormElement>('watch-form');
const button = byId('watch-button');
const progress = byId<HTMLProgressElement>('watch-progress');
/** Set while a watch runs. */
let stop: (() => void) | undefined;
let onShow: Status['process'];
/** The process of the last watch. Its trees stay when it has gone, since they may tell why. */
let watched: Status['process'] | undefined;

form.addEventListener('submit', (event) => {
  event.preventDefault();
  if (stop) stop();
  else void record();
});

export function showWatchForm({ allowControl, process }: Status): void {
  onShow = process;
  form.hidden = !allowControl;
  byId('read-only').hidden = allowControl;
  byId('watch-origin').hidden = !watched || watched.id === process.id;
  if (watched) setText(byId('watch-origin'), `This watch is of ${nameOf(watched)}, which is not on show.`);
}

function say(message: string, isFailure = false): void {
  byId('watch-state').hidden = false;
  byId('watch-message').className = isFailure ? 'bad' : '';
  setText(byId('watch-message'), message);
}

async function record(): Promise<void> {
  const { seconds, args, ...fields } = Object.fromEntries(new FormData(form)) as Record<string, string>;
  const forMs = Number(seconds) * 1000;
  const connection = new AbortController();
  // Hanging up ends the watch too, but loses its trees.
  const hangUp = (): void => connection.abort();
  setRunning(hangUp);
  const process = (watched = onShow).id;
  byId('watch-origin').hidden = true;
  byId('trees').replaceChildren();
  try {
    const parameters = { ...fields, process, forMs: String(forMs), args: String(args !== undefined) };
    const response = await act('watch', parameters, connection.signal);
    const startedAt = performance.now();
    for await (const { id, methods, count, trees } of linesOf<WatchProgress>(response)) {
      if (trees) return showTrees(trees, methods);
      stop = () => void act('stop', { id, process }).catch(hangUp);
      progress.value = Math.max((performance.now() - startedAt) / forMs, count / Number(fields.max));
      say(`Watching ${counted(methods, 'method')}: ${counted(count, 'tree')} so far`);
    }
    say('The connection ended before the watch did.', true);
  } catch (error) {
    say(
      connection.signal.aborted
        ? 'The watch was stopped before its trees could be fetched.'
        : messageOf(error),
      true,
    );
  } finally {
    setRunning(undefined);
  }
}

function setRunning(onStop: typeof stop): void {
  stop = onStop;
  form.noValidate = onStop !== undefined;
  progress.hidden = !onStop;
  progress.value = 0;
  setText(button, onStop ? 'Stop' : 'Record');
}

function showTrees(trees: CallTree[], methods: number): void {
  const all = counted(methods, 'method');
  if (methods === 0) {
    say('No method matches. Give parts of names or Class#method, with commas between them.', true);
  } else if (trees.length === 0) {
    say(`No tree: the ${all} had no call that took long enough before the watch ended.`);
  } else say(`${counted(trees.length, 'tree')} from ${all}, the slowest first`);

  trees.sort((a, b) => b.durationMs - a.durationMs);
  const list = byId('trees');
  list.replaceChildren(...trees.slice(0, FIRST_TREES).map((tree, index) => treeView(tree, index === 0)));
  if (trees.length <= FIRST_TREES) return;
  const more = list.appendChild(element('button.more', `Show ${whole(trees.length - FIRST_TREES)} more`));
  more.addEventListener('click', () => {
    const rest = trees.slice(FIRST_TREES).map((tree) => treeView(tree, false));
    more.replaceWith(...rest);
    rest[0]!.querySelector('summary')!.focus();
  });
}
