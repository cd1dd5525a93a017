// The README, the walkthroughs and the recipes work as written, in a project from Nest 11's `nest new`.
import { ok } from 'node:assert';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import {
  blocksOf,
  fileNamedBy,
  isBefore,
  isWalkthrough,
  needsOrm,
  pagesIn,
  printsOf,
  programOf,
} from '../support/markdown.mjs';
import { runNode } from './processes.js';
import { asInCheckout, checkout, run, tarball, work } from './workspace.js';

const project = join(work, 'docs');
const stockSources = join(work, 'docs-stock-sources');
const textOf = (page) => readFileSync(page, 'utf8');
const write = (file, code) => writeFileSync(join(project, file), code);
const add = (...packages) =>
  run(project, 'npm', 'install', '--loglevel=error', '--no-audit', '--prefer-offline', ...packages);

/** In place of the stock main.ts, which listens on a fixed port of every interface, and for ever. */
const ONE_REQUEST = `
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module';

async function main() {
  const app = await NestFactory.create(AppModule);
  await app.listen(0, '127.0.0.1');
  await (await fetch(await app.getUrl())).text();
  await app.close();
}
void main();
`;

function restoreSources() {
  rmSync(join(project, 'src'), { recursive: true });
  cpSync(stockSources, join(project, 'src'), { recursive: true });
}

async function assertPrints(title, program, lines) {
  const output = await runNode(project, `dist/${program}.js`);
  for (const line of lines) ok(output.includes(line), `${title} did not print ${line}\n${output}`);
  ok(!/WARN|ERROR|Warning/.test(output), `${title} gave a warning or an error.\n${output}`);
  console.log(`ok   ${title}`);
}

async function pasteReadme() {
  restoreSources();
  const code = blocksOf(textOf(join(checkout, 'README.md'))).find((block) => !isBefore(block));
  write('src/main.ts', code);
  run(project, 'npm', 'run', 'build');
  // The project's own rules find unused names. Its layout differs from ours only in the width of a line.
  run(project, 'npx', 'eslint', '--max-warnings=0', '--rule', 'prettier/prettier: off', 'src/main.ts');
  await assertPrints('README.md', 'main', printsOf(code));
}

/** After each section, a request to `/` logs the lines of its `text` blocks. At the end the tests pass. */
async function follow(page) {
  restoreSources();
  write('src/main.ts', ONE_REQUEST);
  for (const section of textOf(page).split(/^## /m)) {
    for (const block of blocksOf(section)) write(fileNamedBy(block), block);
    const lines = blocksOf(section, 'text').flatMap((block) => block.trim().split('\n'));
    if (lines.length === 0) continue;
    run(project, 'npm', 'run', 'build');
    await assertPrints(`${basename(page)}, ${section.split('\n')[0]}`, 'main', lines);
  }
  run(project, 'npx', 'tsc', '--noEmit', '--incremental', 'false');
  run(project, 'npm', 'test');
}

async function runPrograms(pages) {
  restoreSources();
  for (const page of pages) write(`src/${basename(page, '.md')}.ts`, programOf(textOf(page)));
  run(project, 'npm', 'run', 'build');
  for (const page of pages) await assertPrints(basename(page), basename(page, '.md'), printsOf(textOf(page)));
}

export async function checkDocs() {
  const flags = ['--strict', '--skip-git', '--skip-install', '--package-manager', 'npm'];
  run(work, 'npx', '--yes', '--package', '@nestjs/cli@11', 'nest', 'new', basename(project), ...flags);
  cpSync(join(project, 'src'), stockSources, { recursive: true });
  add(tarball);
  await pasteReadme();
  await follow(join(checkout, 'docs/getting-started.md'));

  const tracing = ['api', 'context-async-hooks', 'sdk-trace-base'].map((name) => `@opentelemetry/${name}`);
  const needed = Object.entries(
    asInCheckout('lru-cache', 'cockatiel', 'nestjs-cls', 'rate-limiter-flexible', ...tracing),
  );
  add('@toss/nestjs-aop@2.1', ...needed.map((entry) => entry.join('@')));
  const recipes = pagesIn(join(checkout, 'docs/recipes')).filter((page) => !needsOrm(textOf(page)));
  for (const page of recipes) if (isWalkthrough(textOf(page))) await follow(page);
  await runPrograms(recipes.filter((page) => !isWalkthrough(textOf(page))));
}
