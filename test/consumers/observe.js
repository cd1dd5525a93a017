// @nestjs/observe puts a Proxy around every provider. Advice, checks and traces must be none the worse.
import { deepStrictEqual, equal, match, ok } from 'node:assert';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runCases, runProgram, SKIPPED } from './processes.js';
import { own } from './workspace.js';

function classesOfLibrary(folder) {
  const dist = join(folder, 'node_modules', own.name, 'dist/esm');
  const files = readdirSync(dist, { recursive: true }).filter((name) => name.endsWith('.js'));
  const sources = files.map((name) => readFileSync(join(dist, name), 'utf8')).join('\n');
  return new Set(
    [...sources.matchAll(/\b([A-Z]\w+)(?:\$\d+)? = (?:\w+ = )?class\b/g)].map(([, name]) => name),
  );
}

/** Without the instrument too, which shows that what is expected is what any app gives. */
const withAndWithout = (name, check) => async (folder) => {
  for (const mode of ['unobserved', 'observed']) {
    const result = await runProgram(folder, 'observed', name, mode);
    try {
      check(result);
    } catch (error) {
      throw new Error(`When ${mode}: ${error.message}`, { cause: error });
    }
  }
};

const gives = (name, expected) =>
  withAndWithout(name, ({ bootError, seen, output }) => {
    deepStrictEqual({ bootError, seen }, { bootError: undefined, seen: expected });
    ok(!output.includes(SKIPPED), output);
  });
const failsWith = (name, message) =>
  withAndWithout(name, ({ bootError }) => match(bootError ?? 'The app booted.', message));
const advised = (...names) => Object.fromEntries(names.map((name) => [name, 'tag(ran)']));

const CASES = {
  'decorators run': gives(
    'decorators',
    advised('class', 'factory', 'value', 'transient', 'request', 'frozen', 'private', 'selfCall'),
  ),
  'a forRootAsync pointcut runs': gives(
    'pointcut',
    advised('class', 'factory', 'value', 'frozen', 'private'),
  ),
  'a callback on one object runs': gives('callback', ['run', 'run']),
  'a value that two modules provide is one object': gives('shared value', advised('first', 'second')),
  'describe answers': gives('describe', {
    app: ['Decorated#run: Tag'],
    class: ['Decorated#run: Tag'],
    instance: ['Decorated#run: Tag'],
    factory: ['FromFactory#run: Tag'],
  }),
  'an async before on a synchronous method fails the bootstrap': failsWith(
    'async before',
    /(?=.*Waits)(?=.*Faulty#run)/s,
  ),
  'missing advice fails the bootstrap': failsWith('missing advice', /(?=.*Missing)(?=.*Faulty#run)/s),
  async 'the library makes no spans'(folder) {
    const { bootError, seen } = await runProgram(folder, 'observed', 'trace', 'observed');
    equal(bootError, undefined);
    const { spans, ...effects } = seen;
    deepStrictEqual(effects, { body: '2 2', audited: 2, logged: 2 });
    for (const span of ['Routes#get', 'Rates#latest', 'Exchange#ask'])
      ok(spans.includes(span), `No span for ${span}.`);
    const library = classesOfLibrary(folder);
    ok(library.has('CallLogger'));
    const extra = spans.filter((span) => library.has(span.split('#')[0]));
    equal(extra.length, 0, `${extra.length} of ${spans.length} spans: ${[...new Set(extra)].join(', ')}`);
  },
};

export const checkObserve = (text) => runCases(['12'], CASES, text);
