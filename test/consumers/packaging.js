// The package installs, compiles and runs with each Nest, Node, compiler and module format.
import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import jestConfig from '../../jest.config.js';
import {
  asInCheckout,
  checkout,
  install,
  nestPackages,
  own,
  peers,
  run,
  swc,
  tarball,
  work,
  writeJson,
} from './workspace.js';

const JEST = 'node_modules/jest/bin/jest.js';

let nodes;
function bothNodes() {
  const binaryOf = (major) => {
    if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
    const args = ['-y', '-p', `node@${major}`, '-c', 'node -p process.execPath'];
    const binary = execFileSync('npx', args, { cwd: work, encoding: 'utf8' }).trim();
    const version = execFileSync(binary, ['-v'], { encoding: 'utf8' });
    if (!version.startsWith(`v${major}.`)) throw new Error(`Wanted Node ${major}, but got ${version}`);
    return binary;
  };
  return (nodes ??= [20, 24].map(binaryOf));
}

function installApp(major, type, compilerOptions, more = {}) {
  const dependencies = {
    [own.name]: `file:${tarball}`,
    ...peers(major),
    ...nestPackages(major, 'platform-express'),
    ...asInCheckout(
      ...Object.keys(own.peerDependenciesMeta),
      '@swc/core',
      '@types/node',
      '@jest/globals',
      'typescript',
    ),
    ...more,
  };
  const folder = install(`nest${major}`, {
    type,
    dependencies,
    overrides: major > 10 ? own.overrides : {},
    scarfSettings: own.scarfSettings,
  });
  cpSync(join(import.meta.dirname, 'app'), join(folder, 'src'), { recursive: true });
  const decorators = { experimentalDecorators: true, emitDecoratorMetadata: true };
  const base = {
    target: 'es2021',
    strict: true,
    skipLibCheck: true,
    types: ['node'],
    rootDir: 'src',
    outDir: 'by-tsc',
  };
  writeJson(folder, 'tsconfig.json', {
    compilerOptions: { ...base, ...decorators, ...compilerOptions },
    include: ['src'],
  });
  run(folder, 'npx', 'tsc');
  return folder;
}

/** Runs the small app under jest, then this project's own suite, on an older Nest as CommonJS. */
function checkCommonJs(major, compilerOptions, companions, specs = '') {
  const suiteNeeds = asInCheckout(
    ...['jest', '@swc/jest', 'fast-check', 'graphql', 'ws', 'keyv', 'cache-manager', 'nestjs-cls'],
    ...Object.keys(own.devDependencies).filter((name) => name.startsWith('@opentelemetry/')),
  );
  const nest = nestPackages(
    major,
    'testing',
    'platform-fastify',
    'platform-ws',
    'websockets',
    'microservices',
    'cqrs',
  );
  const common = {
    typescript: '5',
    'class-transformer': '0.5',
    ...asInCheckout('class-validator'),
    '@nestjs/cache-manager': '3',
    '@nestjs/event-emitter': '3',
  };
  const folder = installApp(major, 'commonjs', compilerOptions, {
    ...suiteNeeds,
    ...nest,
    ...common,
    ...companions,
  });
  const filter = (path) => path !== join(checkout, 'test/ecosystem');
  cpSync(join(checkout, 'test'), join(folder, 'test'), { recursive: true, filter });
  const transformed = {
    transform: jestConfig.transform,
    moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
    testTimeout: 30_000,
  };
  writeJson(folder, 'tsc.jest.json', { roots: ['by-tsc'], transform: {} });
  writeJson(folder, 'swc.jest.json', { ...transformed, roots: ['src'] });
  // These need the source in the checkout.
  const testPathIgnorePatterns = ['consumers', 'docs.spec', 'types.spec', 'no-code-generation.spec'];
  writeJson(folder, 'suite.jest.json', {
    ...transformed,
    roots: ['test'],
    testRegex: jestConfig.testRegex,
    testEnvironment: jestConfig.testEnvironment,
    workerIdleMemoryLimit: jestConfig.workerIdleMemoryLimit,
    maxWorkers: jestConfig.maxWorkers,
    testPathIgnorePatterns,
  });
  for (const node of bothNodes())
    for (const compiler of ['tsc', 'swc']) run(folder, node, JEST, '-c', `${compiler}.jest.json`);
  run(folder, process.execPath, JEST, '-c', 'suite.jest.json', specs);
}

function checkEsm() {
  const folder = installApp(12, 'module', { module: 'nodenext' }, { '@swc/cli': '0.8' });
  writeJson(folder, '.swcrc', { ...swc, module: { type: 'es6' } });
  run(folder, 'npx', 'swc', 'src', '-d', 'by-swc', '--strip-leading-paths');
  for (const node of bothNodes())
    for (const compiler of ['tsc', 'swc']) run(folder, node, `by-${compiler}/main.js`);
}

/** With no optional peer: the root entry must load, and be one module whichever way it is loaded. */
function checkBare(name, source) {
  const folder = install(name, { dependencies: { [own.name]: source, ...peers(12) } });
  const script = `import('${own.name}').then((esm) => assert(esm.AdvisorModule && esm.AdvisorModule === require('${own.name}').AdvisorModule))`;
  run(folder, process.execPath, '-e', script);
}

/** An app that has cockatiel 4 installs the package, and the resilience specs pass there. */
function checkCockatiel4() {
  const dependencies = {
    [own.name]: `file:${tarball}`,
    ...peers(12),
    ...nestPackages(12, 'testing', 'platform-express', 'platform-fastify'),
    ...asInCheckout('jest', '@jest/globals', '@swc/core', '@swc/jest', 'fast-check', 'lru-cache'),
    cockatiel: '4',
  };
  const { overrides, scarfSettings } = own;
  const manifest = { type: 'module', dependencies, overrides, scarfSettings };
  const folder = install('cockatiel4', manifest, '--strict-peer-deps');
  for (const path of ['support', 'built-ins/resilience'])
    cpSync(join(checkout, 'test', path), join(folder, 'test', path), { recursive: true });
  writeJson(folder, 'jest.json', {
    ...jestConfig,
    roots: ['test'],
    moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  });
  const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
  run(folder, process.execPath, ...flags, JEST, '-c', 'jest.json');
}

export const PACKAGING_CHECKS = {
  shape() {
    run(checkout, 'npx', 'publint', 'run', '--strict', tarball);
    run(checkout, 'npx', 'attw', tarball);
  },
  tarball: () => checkBare('tarball', `file:${tarball}`),
  git: () => checkBare('git', `git+${pathToFileURL(checkout)}`),
  nest10: (specs) =>
    checkCommonJs(
      10,
      { module: 'commonjs' },
      {
        '@nestjs/graphql': '12',
        '@nestjs/apollo': '12',
        '@apollo/server': '4',
        '@nestjs/schedule': '4',
        '@nestjs/swagger': '8',
      },
      specs,
    ),
  nest11: (specs) =>
    checkCommonJs(
      11,
      { module: 'nodenext' },
      {
        '@nestjs/graphql': '13',
        '@nestjs/apollo': '13',
        '@nestjs/schedule': '6',
        '@nestjs/swagger': '11',
        ...asInCheckout('@apollo/server', '@as-integrations/express5'),
      },
      specs,
    ),
  nest12: checkEsm,
  cockatiel4: checkCockatiel4,
};
