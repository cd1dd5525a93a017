import { afterAll, afterEach, beforeAll, expect, it, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { context, trace } from '@opentelemetry/api';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { closeLater, LogRecorder } from './support/app.js';
import { typeErrorsIn } from './support/compiler.js';
import { blocksOf, isWalkthrough, needsDatabase, pagesIn, printsOf, programOf } from './support/markdown.mjs';

const pages = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'example-app/README.md', ...pagesIn('docs')];
const textOf = (page) => readFileSync(page, 'utf8');
const examples = pages
  .filter((page) => !isWalkthrough(textOf(page)) && !needsDatabase(textOf(page)))
  .map((page) => ({ page, code: programOf(textOf(page)) }))
  .filter(({ code }) => code !== '');

/** Set-up that the pages leave out. */
const IMPORTS = {
  Injectable: '@nestjs/common',
  Module: '@nestjs/common',
  NestFactory: '@nestjs/core',
  AdvisorModule: 'nestjs-advisor',
  CacheAdviceModule: 'nestjs-advisor/cache',
  ResilienceAdviceModule: 'nestjs-advisor/resilience',
};

/** A root module that provides the `@Injectable()` classes of this code. */
function rootModuleFor(code) {
  const providers = [...code.matchAll(/^@Injectable\(\)\nclass (\w+)/gm)].map(([, name]) => name);
  const modules = Object.keys(IMPORTS).filter(
    (name) => name === 'AdvisorModule' || (name.endsWith('AdviceModule') && code.includes(IMPORTS[name])),
  );
  const imports = modules.map((name) => `${name}.forRoot()`);
  return `@Module({ imports: [${imports}], providers: [${providers}] })\nclass AppModule {}\n`;
}

/** Gives an `app` to each part of a page that ends by using one. */
function withApps(code) {
  const start = '\napp = await NestFactory.createApplicationContext(AppModule);\n';
  // A part ends at the first top-level statement that uses `app` after a class.
  const parts = code.split(/(?<=^(?:\}|class \w+ \{\})\n\n)(?=.*\bapp\.)/m);
  const apps = parts.map((part, index) => {
    if (code.includes('class AppModule')) return index < parts.length - 1 ? part + start : part;
    const root = rootModuleFor(parts.slice(0, index + 1).join(''));
    return `${part}\n{\n${root}${start}}\n`;
  });
  return `let app: import('@nestjs/common').INestApplicationContext;\n${apps.join('')}`;
}

function withImports(code) {
  const isImported = (name) => new RegExp(`^import \\{[^}]*\\b${name}\\b`, 'm').test(code);
  const missing = Object.keys(IMPORTS).filter(
    (name) => new RegExp(`\\b${name}[(.]`).test(code) && !isImported(name),
  );
  return missing.map((name) => `import { ${name} } from '${IMPORTS[name]}';\n`).join('') + code;
}

/** A page that starts an app itself has to be complete. */
const withSetUp = (code) =>
  /NestFactory|createTestingModule/.test(code) ? code : withImports(withApps(code));

/** The program, with its `void main()` awaited and its `AppModule` exported. */
const moduleOf = (code) =>
  `${withSetUp(code).replace(/^void (?=\w+\(\);$)/m, 'await ')}\n${code.includes('class AppModule') ? 'export { AppModule };' : ''}`;

let folder;
const fileOf = (page) => resolve(folder, page.replaceAll('/', '-').replace(/md$/, 'ts'));

beforeAll(() => {
  folder = mkdtempSync('test/docs-examples-');
  for (const { page, code } of examples) writeFileSync(fileOf(page), moduleOf(code));
});
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => {
  jest.restoreAllMocks();
  for (const api of [context, trace]) api.disable();
});

it('the examples compile', () => {
  expect(examples.length).toBeGreaterThan(10);
  expect(typeErrorsIn(examples.map(({ page }) => fileOf(page)))).toBe('');
}, 120_000);

it.each(examples)('the examples of $page run, and print what they say', async ({ page, code }) => {
  const output = new LogRecorder();
  Logger.overrideLogger(output);
  jest.spyOn(console, 'log').mockImplementation(output.log);
  const create = NestFactory.createApplicationContext.bind(NestFactory);
  jest
    .spyOn(NestFactory, 'createApplicationContext')
    .mockImplementation(async (module) => closeLater(await create(module, { abortOnError: false })));

  const { AppModule } = await import(fileOf(page));
  if (AppModule && !/NestFactory\.create|\bapp\./.test(code))
    await NestFactory.createApplicationContext(AppModule);

  const printed = output.matching(/./).join('\n');
  for (const text of printsOf(code)) expect(printed).toContain(text);
  expect(output.at('error')).toEqual([]);
});

it.each(pages)('the links of %s lead somewhere', (page) => {
  const broken = [...textOf(page).matchAll(/\]\(([^)#]*)(?:#([^)]+))?\)/g)].filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    const headings = () => textOf(target).toLowerCase().replaceAll(' ', '-');
    return !existsSync(target) || (anchor && !headings().includes(`#-${anchor}\n`));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

it('the README links to every page', () => {
  expect(pagesIn('docs').filter((page) => !textOf('README.md').includes(`](${page})`))).toEqual([]);
});

const { exports: entryPoints } = JSON.parse(textOf('package.json'));
const entryFiles = Object.keys(entryPoints)
  .filter((path) => path !== './package.json')
  .map((path) => `src/${path === '.' ? 'index' : path.slice(2)}.ts`);

it('the README links every decorator, by its name, to a page that explains it', async () => {
  const exported = Object.assign({}, ...(await Promise.all(entryFiles.map((file) => import(resolve(file))))));
  const isClass = (name) => /^class\b/.test(String(exported[name]));
  const decorators = Object.keys(exported).filter((name) => /^[A-Z]/.test(name) && !isClass(name));
  const isLinked = (name) => {
    const page = new RegExp(`\\[\`${name}\`\\]\\(([^)#]+)`).exec(textOf('README.md'))?.[1];
    return page !== undefined && new RegExp(`@${name}\\b`).test(textOf(page));
  };

  expect(decorators).toEqual(expect.arrayContaining(['Advise', 'After', 'Loggable', 'Resilient']));
  expect(decorators.filter((name) => !isLinked(name))).toEqual([]);
});

const exportedNames = [...entryFiles, 'src/core.ts']
  .flatMap((file) => [...textOf(file).matchAll(/^export (?:type )?\{([^}]*)\}/gm)])
  .flatMap(([, names]) => names.match(/\b(?!type\b)\w+/g) ?? []);

it('the docs name every export', () => {
  const words = new Set(pagesIn('docs').flatMap((page) => textOf(page).match(/\w+/g)));
  // The docs give one rule for the names of option types.
  const isNamed = (name) =>
    [name, name.replace(/Options$/, ''), name.replace(/Options$/, 'Module')].some((one) => words.has(one));

  expect(exportedNames).toContain('AuditRecord');
  expect(exportedNames.filter((name) => !isNamed(name))).toEqual([]);
});

it("the README's first lines of code are part of its example", () => {
  const [excerpt] = blocksOf(textOf('README.md'), 'typescript');
  expect(programOf(textOf('README.md'))).toContain(excerpt.replace(/^(?=.)/gm, '  '));
});
