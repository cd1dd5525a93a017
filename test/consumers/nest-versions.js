// On any Nest, all advice runs or the bootstrap says that the version is not supported.
import { doesNotMatch, equal, match, ok } from 'node:assert';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { EDITS, WARNED_OF } from './nest-edits.js';
import { fail, MAJORS, runCases, runProgram, SKIPPED } from './processes.js';

function assertWorked({ bootError, seen, expected, output }) {
  equal(bootError, undefined, `The bootstrap failed: ${bootError}`);
  const wrong = Object.keys(expected).filter((key) => seen[key] !== expected[key]);
  ok(wrong.length === 0, wrong.map((key) => `${key}: ${seen[key]}, not ${expected[key]}`).join('\n'));
  doesNotMatch(output, new RegExp(SKIPPED));
}

export function checkRealNest(text) {
  const unedited = async (folder) => assertWorked(await runProgram(folder, 'every-provider'));
  return runCases([...MAJORS.map((major) => `${major}.0.0`), ...MAJORS], { unedited }, text);
}

/** The files that the edit changes. There are none unless each of its replacements applies. */
function changesOf(folder, replacements) {
  const core = join(folder, 'node_modules/@nestjs/core');
  const files = readdirSync(core, { recursive: true })
    .filter((name) => name.endsWith('.js') && !name.includes('node_modules'))
    .map((name) => ({ path: join(core, name), before: readFileSync(join(core, name), 'utf8') }));
  if (!replacements.every(([pattern]) => files.some(({ before }) => before.search(pattern) >= 0))) return [];
  const edit = (source) => replacements.reduce((text, [from, to]) => text.replace(from, to), source);
  return files
    .map((file) => ({ ...file, after: edit(file.before) }))
    .filter(({ before, after }) => before !== after);
}

function assertNestWorked({ earlier: [alone] }) {
  try {
    assertWorked({ ...alone, output: '' });
  } catch (error) {
    throw new Error(`The edit breaks Nest itself. ${error.message}`, { cause: error });
  }
}

async function runEdited(folder, title) {
  const result = await runProgram(folder, 'edited-nest');
  assertNestWorked(result);
  if (WARNED_OF.includes(title)) {
    match(result.output, new RegExp(SKIPPED));
    return 'warned';
  }
  if (result.bootError === undefined) {
    assertWorked(result);
    return 'all advice ran';
  }
  match(result.bootError, /this version of Nest is not supported/i, `Another error: ${result.bootError}`);
  return 'refused';
}

export async function checkEditedNest(text) {
  const applied = new Set();
  const caseOf = (title) => async (folder) => {
    const changes = changesOf(folder, EDITS[title]);
    if (changes.length === 0) return 'does not apply';
    applied.add(title);
    try {
      for (const { path, after } of changes) writeFileSync(path, after);
      return await runEdited(folder, title);
    } finally {
      for (const { path, before } of changes) writeFileSync(path, before);
    }
  };
  const titles = Object.keys(EDITS);
  await runCases(MAJORS, Object.fromEntries(titles.map((title) => [title, caseOf(title)])), text);
  for (const title of titles) {
    if (title.includes(text ?? '') && !applied.has(title))
      fail(title, 'The edit applies to no version of Nest.');
  }
}
