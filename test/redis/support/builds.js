// Compiles the released library and the working tree, for processes that run outside jest.
import { transformFileSync } from '@swc/core';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import jestConfig from '../../../jest.config.js';

const RELEASED = 'f4f044a';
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

export function makeBuilds() {
  const archive = execFileSync('git', ['archive', RELEASED, 'src'], { cwd: checkout, maxBuffer: 2 ** 26 });
  const folder = mkdtempSync(join(tmpdir(), 'advisor-builds-'));
  execFileSync('tar', ['-x', '-C', folder], { input: archive });
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  symlinkSync(join(checkout, 'node_modules'), join(folder, 'node_modules'));
  return {
    released: compile(join(folder, 'src'), join(folder, 'released')),
    current: compile(join(checkout, 'src'), join(folder, 'current')),
    remove: () => rmSync(folder, { recursive: true }),
  };
}
