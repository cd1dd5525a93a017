// Runs the files of `programs/`, each in a process of its own, and reports on the cases made of them.
import { execFile } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformFileSync } from '@swc/core';
import { asInCheckout, install, nestPackages, own, swc, tarball } from './workspace.js';

export const MAJORS = ['10', '11', '12'];
export const SKIPPED = 'ADVISOR_ADVICE_SKIPPED';

const folders = new Map();

/** The folder that has the library, this version of Nest, and the compiled programs. */
export function programsOn(version) {
  if (folders.has(version)) return folders.get(version);
  const dependencies = {
    [own.name]: `file:${tarball}`,
    ...nestPackages(version, 'common', 'core', 'platform-express'),
    ...asInCheckout('reflect-metadata', 'rxjs', 'cockatiel', 'lru-cache'),
    ...(version === '10.0.0' && { 'reflect-metadata': '0.1' }),
    ...(version === '12' && { '@nestjs/observe': '0.3.3' }),
  };
  // @nestjs/core 12.0.0 names Nest 11 as its peer.
  const flags = ['--no-audit', '--prefer-offline', ...(version === '12.0.0' ? ['--legacy-peer-deps'] : [])];
  const folder = install(
    `programs${version}`,
    { type: 'module', dependencies, scarfSettings: own.scarfSettings },
    ...flags,
  );
  const sources = join(import.meta.dirname, 'programs');
  for (const file of readdirSync(sources)) {
    const { code } = transformFileSync(join(sources, file), { ...swc, module: { type: 'es6' } });
    writeFileSync(join(folder, file.replace(/\.ts$/, '.js')), code);
  }
  folders.set(version, folder);
  return folder;
}

/** Runs Node as production does, with no sign of a test runner. Rejects unless it exits with 0. */
export function runNode(cwd, ...args) {
  const options = { cwd, env: { PATH: process.env.PATH }, timeout: 30_000, killSignal: 'SIGKILL' };
  return new Promise((resolve, reject) => {
    execFile(process.execPath, args, options, (error, stdout, stderr) => {
      const output = stdout + stderr;
      if (!error) resolve(output);
      else reject(new Error(`${error.killed ? 'It hung' : `It exited with ${error.code}`}.\n${output}`));
    });
  });
}

/** What the program gave to `report` last, its `earlier` reports, and all that it printed. */
export async function runProgram(folder, name, ...args) {
  const output = await runNode(folder, `${name}.js`, ...args);
  const reports = [...output.matchAll(/^REPORT (.*)$/gm)].map(([, json]) => JSON.parse(json));
  if (reports.length === 0) throw new Error(`It exited with 0 before its end.\n${output}`);
  return { ...reports.pop(), earlier: reports, output };
}

/**
 * Runs each case whose title has `text`, and fails the run at its end if one throws.
 * The versions run side by side, and the cases of one version in turn, because they may edit its folder.
 */
export async function runCases(versions, cases, text = '') {
  const chosen = versions.flatMap((version) => {
    const titled = Object.entries(cases).map(([title, check]) => [`Nest ${version}, ${title}`, check]);
    const matching = titled.filter(([title]) => title.includes(text));
    return matching.length > 0 ? [[programsOn(version), matching]] : [];
  });
  if (chosen.length === 0) throw new Error(`No case has "${text}" in its title.`);
  await Promise.all(
    chosen.map(async ([folder, matching]) => {
      for (const [title, check] of matching) {
        try {
          const note = await check(folder);
          console.log(`ok   ${title}${note ? `: ${note}` : ''}`);
        } catch (error) {
          fail(title, error.message);
        }
      }
    }),
  );
}

export function fail(title, reason) {
  process.exitCode = 1;
  console.log(`FAIL ${title}\n${reason.trimEnd().replace(/^/gm, '       ')}`);
}
