import { afterAll, afterEach, beforeAll, expect, it, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { context, trace } from '@opentelemetry/api';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { closeLater, LogRecorder } from './support/app.js';
import { typeErrorsIn } from './support/compiler.js';
import { isWalkthrough, needsOrm, pagesIn, printsOf, programOf } from './support/markdown.mjs';

const pages = ['README.md', 'CONTRIBUTING.md', 'example-app/README.md', ...pagesIn('docs')];
const textOf = (page) => readFileSync(page, 'utf8');
const examples = pages
  .filter((page) => !isWalkthrough(textOf(page)) && !needsOrm(textOf(page)))
  .map((page) => ({ page, code: programOf(textOf(page)) }))
  .filter(({ code }) => code !== '');

/** The program, with its `void main()` awaited and its `AppModule` exported. */
const moduleOf = (code) =>
  `${code.replace(/^void (?=\w+\(\);$)/m, 'await ')}\n${code.includes('class AppModule') ? 'export { AppModule };' : ''}`;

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
  if (AppModule && !code.includes('NestFactory.create'))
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
