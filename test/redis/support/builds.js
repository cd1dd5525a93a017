// Compiles each release of the library and the working tree, for processes that run outside jest.
import { transformFileSync } from '@swc/core';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import jestConfig from '../../../jest.config.js';

export const RELEASES = ['f4f044a', '0b617a1'];
const checkout = fileURLToPath(new URL('../../..', import.meta.url));
const [, swcOptions] = jestConfig.transform['\\.ts$'];

function compile(source, target) {
  for (const file of readdirSync(source, { recursive: true }).filter((name) => name.endsWith('.ts'))) {
    const path = join(target, file.replace(/ts$/, 'js'));
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, transformFileSync(join(source, file), swcOptions).code);
  }
  return target;
}

export function makeBuilds(releases = RELEASES) {
  const folder = mkdtempSync(join(tmpdir(), 'advisor-builds-'));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  symlinkSync(join(checkout, 'node_modules'), join(folder, 'node_modules'));
  function compileRelease(commit) {
    const git = ['archive', `--prefix=${commit}/`, commit, 'src'];
    const archive = execFileSync('git', git, { cwd: checkout, maxBuffer: 2 ** 26 });
    execFileSync('tar', ['-x', '-C', folder], { input: archive });
    return compile(join(folder, commit, 'src'), join(folder, commit, 'built'));
  }
  return {
    released: Object.fromEntries(releases.map((commit) => [commit, compileRelease(commit)])),
    current: compile(join(checkout, 'src'), join(folder, 'current')),
    remove: () => rmSync(folder, { recursive: true }),
  };
}
