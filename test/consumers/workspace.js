// The temporary folder in which the checks install their apps.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import jestConfig from '../../jest.config.js';

export const checkout = resolve(import.meta.dirname, '../..');
export const own = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'));
export const work = mkdtempSync(join(tmpdir(), 'nestjs-advisor-'));
export const tarball = join(work, `${own.name}-${own.version}.tgz`);
export const [, swc] = jestConfig.transform['\\.ts$'];

export function run(cwd, command, ...args) {
  console.log(`\n${cwd.replace(work, '')}$ ${command.replace(work, '')} ${args.join(' ')}`);
  execFileSync(command, args, { cwd, stdio: 'inherit' });
}

export const writeJson = (folder, name, value) =>
  writeFileSync(join(folder, name), JSON.stringify(value, null, 2));
export const asInCheckout = (...names) =>
  Object.fromEntries(names.map((name) => [name, own.devDependencies[name]]));
export const nestPackages = (major, ...names) =>
  Object.fromEntries(names.map((name) => [`@nestjs/${name}`, String(major)]));
export const peers = (major) => ({
  ...nestPackages(major, 'common', 'core'),
  ...asInCheckout('reflect-metadata', 'rxjs'),
});

export function install(name, manifest, ...flags) {
  const folder = join(work, name);
  mkdirSync(folder);
  writeJson(folder, 'package.json', { private: true, ...manifest });
  run(folder, 'npm', 'install', '--loglevel=error', ...flags);
  return folder;
}
