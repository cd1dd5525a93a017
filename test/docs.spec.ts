import { afterAll, afterEach, beforeAll, expect, it, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { closeLater, LogRecorder } from './support/app.js';
import { typeErrorsIn } from './support/compiler.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'example-app/README.md',
  ...readdirSync('docs').map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(page, 'utf8');
const examples = pages
  .map((page) => ({
    page,
    code: [...textOf(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, block]) => block).join('\n'),
  }))
  .filter(({ code }) => code !== '');

let folder;
const fileOf = (page) => resolve(folder, basename(page).replace(/md$/, 'ts'));

beforeAll(() => {
  folder = mkdtempSync('test/docs-examples-');
  for (const { page, code } of examples)
    writeFileSync(
      fileOf(page),
      `${code}\n${code.includes('class AppModule') ? 'export { AppModule };' : ''}`,
    );
});
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => void jest.restoreAllMocks());

it('the examples compile', () => {
  expect(examples.length).toBeGreaterThan(10);
  expect(typeErrorsIn(examples.map(({ page }) => fileOf(page)))).toBe('');
}, 120_000);

it.each(examples)('the examples of $page run, and print what they say', async ({ page, code }) => {
  const output = new LogRecorder();
  Logger.overrideLogger(output);
  jest.spyOn(console, 'log').mockImplementation(output.log);
  const create = NestFactory.createApplicationContext.bind(NestFactory);
  const started = jest
    .spyOn(NestFactory, 'createApplicationContext')
    .mockImplementation(async (module) => closeLater(await create(module, { abortOnError: false })));

  const { AppModule } = await import(fileOf(page));
  if (AppModule && started.mock.calls.length === 0) await NestFactory.createApplicationContext(AppModule);

  const printed = output.matching(/./).join('\n');
  for (const [, text] of code.matchAll(/\/\/ prints: (.*)/g)) expect(printed).toContain(text);
  expect(output.at('error')).toEqual([]);
});

it.each(pages)('the links of %s lead somewhere', (page) => {
  const broken = [...textOf(page).matchAll(/\]\(([^)#]+)(?:#([^)]+))?\)/g)].filter(([, path, anchor]) => {
    const target = join(dirname(page), path);
    const headings = () => textOf(target).toLowerCase().replaceAll(' ', '-');
    return !existsSync(target) || (anchor && !headings().includes(`#-${anchor}\n`));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
