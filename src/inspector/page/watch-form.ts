import type { WatchProgress } from '../server/page-data.js';
import type { CallTree } from '../watch/call-tree.js';
import { byId, element, setText } from './dom.js';
import { counted, messageOf } from './format.js';
import { act, linesOf } from './server.js';
import { treeView } from './waterfall.js';

const FIRST_TREES = 5;

const form = byId<HTMLFormElement>('watch-form');
const button = byId('watch-button');
const progress = byId<HTMLProgressElement>('watch-progress');
/** Set while a watch runs. */
let stop: (() => void) | undefined;

form.addEventListener('submit', (event) => {
  event.preventDefault();
  if (stop) stop();
  else void record();
});

export function allowWatching(isAllowed: boolean): void {
  form.hidden = !isAllowed;
  byId('read-only').hidden = isAllowed;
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
  const hangUp = (): void =>
    connection.abort(new Error('The watch was stopped before its trees could be fetched.'));
  setRunning(hangUp);
  try {
    const parameters = { ...fields, forMs: String(forMs), args: String(args !== undefined) };
    const response = await act('watch', parameters, connection.signal);
    const startedAt = performance.now();
    for await (const { id, methods, count, trees } of linesOf<WatchProgress>(response)) {
      if (trees) return showTrees(trees, methods);
      stop = () => void act('stop', { id }).catch(hangUp);
      progress.value = Math.max((performance.now() - startedAt) / forMs, count / Number(fields.max));
      say(`Watching ${counted(methods, 'method')}: ${counted(count, 'tree')} so far`);
    }
    say('The connection ended before the watch did.', true);
  } catch (error) {
    say(messageOf(error), true);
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
  const watched = counted(methods, 'method');
  if (methods === 0) say('No method matches. Give parts of names, with commas between them.', true);
  else if (trees.length === 0) {
    say(`No tree: the ${watched} had no call that took long enough before the watch ended.`);
  } else say(`${counted(trees.length, 'tree')} from ${watched}, the slowest first`);

  trees.sort((a, b) => b.durationMs - a.durationMs);
  const list = byId('trees');
  list.replaceChildren(...trees.slice(0, FIRST_TREES).map((tree, index) => treeView(tree, index === 0)));
  if (trees.length <= FIRST_TREES) return;
  const more = list.appendChild(element('button.more', `Show all ${trees.length}`));
  more.addEventListener('click', () => {
    const rest = trees.slice(FIRST_TREES).map((tree) => treeView(tree, false));
    more.replaceWith(...rest);
    rest[0]!.querySelector('summary')!.focus();
  });
}
