// On any Nest, all advice runs or the bootstrap says that the version is not supported.
import { doesNotMatch, equal, match, ok } from 'node:assert';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BEYOND_DEGRADING, BREAKS, EDITS, INSTRUMENTED, WARNED_OF } from './nest-edits.js';
import { fail, MAJORS, runCases, runProgram, SKIPPED } from './processes.js';

function assertAdviceRan({ bootError, seen, expected, warnings }) {
  equal(bootError, undefined, `The bootstrap failed: ${bootError}`);
  const wrong = Object.keys(expected).filter((key) => seen[key] !== expected[key]);
  ok(wrong.length === 0, wrong.map((key) => `${key}: ${seen[key]}, not ${expected[key]}`).join('\n'));
  doesNotMatch(warnings, new RegExp(SKIPPED));
}

export function checkRealNest(text) {
  const unedited = async (folder) => {
    const result = await runProgram(folder, 'every-provider');
    assertAdviceRan(result);
    doesNotMatch(result.warnings, /version of Nest/);
  };
  return runCases([...MAJORS.map((major) => `${major}.0.0`), ...MAJORS], { unedited }, text);
}

const sourcesByPackage = new Map();

function sourcesIn(folder, name) {
  const root = join(folder, 'node_modules/@nestjs', name);
  if (!sourcesByPackage.has(root)) {
    const paths = readdirSync(root, { recursive: true })
      .filter((file) => file.endsWith('.js') && !file.includes('node_modules'))
      .map((file) => join(root, file));
    sourcesByPackage.set(
      root,
      paths.map((path) => ({ path, before: readFileSync(path, 'utf8') })),
    );
  }
  return sourcesByPackage.get(root);
}

/** The files that the edit changes. There are none unless each of its replacements applies. */
function changesOf(folder, replacements) {
  const files = sourcesIn(folder, replacements[0][2] ?? 'core');
  if (!replacements.every(([pattern]) => files.some(({ before }) => before.search(pattern) >= 0))) return [];
  const edit = (source) => replacements.reduce((text, [from, to]) => text.replace(from, to), source);
  return files
    .map((file) => ({ ...file, after: edit(file.before) }))
    .filter(({ before, after }) => before !== after);
}

function assertNestWorked(alone) {
  try {
    assertAdviceRan(alone);
  } catch (error) {
    throw new Error(`The edit breaks Nest itself. ${error.message}`, { cause: error });
  }
}

function outcomeOf(result, title) {
  const { bootError, warnings } = result;
  const said = bootError ?? warnings;
  ok(said.includes(BREAKS[title] ?? ''), `It does not name the assumption "${BREAKS[title]}": ${said}`);
  if (WARNED_OF.includes(title)) {
    match(warnings, new RegExp(SKIPPED));
    return 'warned';
  }
  if (bootError === undefined) {
    assertAdviceRan(result);
    return /version of Nest/.test(warnings) ? 'all advice ran, with a warning' : 'all advice ran';
  }
  match(bootError, /this version of Nest is not supported/i, `Another error: ${bootError}`);
  match(bootError, /onUnsupportedNest/);
  return 'refused';
}

/** What a degraded app may go without. Its warning has to name each class, by its token if that is another. */
const LOSERS = {
  'late middleware': 'Middleware (Late)',
  'late guard': 'Guard (Late)',
  'late request-scoped': 'as request-scoped (Late)',
  'first request': 'as advised per request (PerRequest)',
  'second request': 'as advised per request (PerRequest)',
  'early transient': 'as early transient (Early)',
  'late transient': 'as late transient (Late)',
  'transient advice': 'as transient advice (PerClass)',
  'late pointcut bound': 'as late pointcut bound (Late)',
};

/** After these edits, the warning can name only the kind of provider. */
const UNLISTABLE = {
  'rename injectables': { key: 'late guard', reason: 'Guards, pipes, interceptors and filters have none' },
  'rename middlewares': { key: 'late middleware', reason: 'Middleware and request-scoped' },
};

/** Each call has its advice exactly once, or the one warning says why it has none. */
function assertDegraded({ seen, expected, warnings }, title) {
  equal(
    warnings.match(/Advice is degraded/g)?.length,
    warnings.includes('as late lazy transient') ? 2 : 1,
    warnings,
  );
  for (const key of Object.keys(expected).filter((one) => seen[one] !== expected[one])) {
    equal(seen[key], 'ran', `${key}: ${seen[key]}`);
    const reasons = key.endsWith('in a constructor')
      ? ['only from onModuleInit on']
      : [LOSERS[key.replace(/ at (init|shutdown)$/, '')]];
    if (title in UNLISTABLE && key === UNLISTABLE[title].key) reasons.push(UNLISTABLE[title].reason);
    ok(
      reasons.some((reason) => reason && warnings.includes(reason)),
      `${key} has no advice, and the warning does not say so:\n${warnings}`,
    );
  }
}

/** The option changes nothing for an edit that the app survives without it. */
function degradedOutcomeOf(result, title, outcomeWithoutOption) {
  if (outcomeWithoutOption !== 'refused') {
    equal(outcomeOf(result, title), outcomeWithoutOption);
    return 'the same';
  }
  if (BEYOND_DEGRADING.includes(title)) {
    match(result.bootError ?? 'It booted.', /onUnsupportedNest cannot help/);
    return 'refused';
  }
  equal(result.bootError, undefined, `With 'degrade', the bootstrap failed: ${result.bootError}`);
  assertDegraded(result, title);
  equal(result.warnings.includes("before the library's first"), title === 'rename distance', result.warnings);
  return 'degraded';
}

async function runEdited(folder, title) {
  const flags = INSTRUMENTED.includes(title) ? ['instrumented'] : [];
  const { earlier, ...result } = await runProgram(folder, 'edited-nest', ...flags);
  const [alone, degraded] = earlier;
  assertNestWorked(alone);
  const outcome = outcomeOf(result, title);
  return [outcome, degradedOutcomeOf(degraded, title, outcome)];
}

export async function checkEditedNest(text) {
  const applied = new Set();
  const outcomes = [];
  const caseOf = (title) => async (folder) => {
    const changes = changesOf(folder, EDITS[title]);
    if (changes.length === 0) return 'does not apply';
    applied.add(title);
    try {
      for (const { path, after } of changes) writeFileSync(path, after);
      const [failing, degrading] = await runEdited(folder, title);
      outcomes.push({ failing, degrading });
      return `${failing}; with 'degrade', ${degrading}`;
    } finally {
      for (const { path, before } of changes) writeFileSync(path, before);
    }
  };
  const titles = Object.keys(EDITS);
  await runCases(MAJORS, Object.fromEntries(titles.map((title) => [title, caseOf(title)])), text);
  const booted = (mode) => outcomes.filter((outcome) => outcome[mode] !== 'refused').length;
  console.log(
    `Of ${outcomes.length} edited Nests, ${booted('failing')} boot, and ${booted('degrading')} with 'degrade'.`,
  );
  for (const title of titles) {
    if (title.includes(text ?? '') && !applied.has(title))
      fail(title, 'The edit applies to no version of Nest.');
  }
}
