// The README, the walkthroughs and the recipes work as written, in projects from `nest new`.
import { ok } from 'node:assert';
import { once } from 'node:events';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, join } from 'node:path';
import {
  blocksOf,
  fileNamedBy,
  isWalkthrough,
  needsDatabase,
  pagesIn,
  printsOf,
  programOf,
} from '../support/markdown.mjs';
import { runNode } from './processes.js';
import { asInCheckout, checkout, run, tarball, work } from './workspace.js';

const textOf = (page) => readFileSync(page, 'utf8');

/** In place of the stock `listen`, which is on a fixed port of every interface, and for ever. */
const ONE_REQUEST = `await app.listen(0, '127.0.0.1');
  await (await fetch(await app.getUrl())).text();
  await app.close();`;

function replaceOnce(text, pattern, replacement) {
  ok(pattern.test(text), `Nothing matches ${pattern} in\n${text}`);
  return text.replace(pattern, replacement);
}

/** Does what a reader does with a block of lines to add: its imports go on top, and its items into the module's lists. */
function withAdditions(source, block) {
  const imports = block.match(/^import .*\n/gm).join('');
  return [...block.matchAll(/^ +(\w+): \[(.*)\],$/gm)].reduce(
    (text, [, list, items]) => replaceOnce(text, new RegExp(`\\b${list}: \\[`), `$&${items}, `),
    imports + source,
  );
}

/** A project from `nest new`, with the library installed. */
class Project {
  constructor(cliVersion, ...moreFlags) {
    const name = `docs-${cliVersion}`;
    const flags = ['--strict', '--skip-git', '--skip-install', '--package-manager', 'npm', ...moreFlags];
    run(work, 'npx', '--yes', '--package', `@nestjs/cli@${cliVersion}`, 'nest', 'new', name, ...flags);
    this.folder = join(work, name);
    this.stockSources = `${this.folder}-stock-sources`;
    this.isEsm = JSON.parse(this.read('package.json')).type === 'module';
    cpSync(join(this.folder, 'src'), this.stockSources, { recursive: true });
    this.write('check.env', '');
    this.add(tarball);
  }

  run(...command) {
    run(this.folder, ...command);
  }

  add(...packages) {
    this.run('npm', 'install', '--loglevel=error', '--no-audit', '--prefer-offline', ...packages);
  }

  read(file) {
    return textOf(join(this.folder, file));
  }

  write(file, code) {
    writeFileSync(join(this.folder, file), this.isEsm ? code : code.replace(/(from '\..*)\.js'/g, "$1'"));
  }

  restoreSources() {
    rmSync(join(this.folder, 'src'), { recursive: true });
    cpSync(this.stockSources, join(this.folder, 'src'), { recursive: true });
  }

  async assertPrints(title, program, lines) {
    const output = await runNode(this.folder, '--env-file=check.env', `dist/${program}.js`);
    for (const line of lines) ok(output.includes(line), `${title} did not print ${line}\n${output}`);
    ok(!/WARN|ERROR|Warning/.test(output), `${title} gave a warning or an error.\n${output}`);
    console.log(`ok   ${title}`);
  }
}

async function pasteReadme(project) {
  project.restoreSources();
  const [code] = blocksOf(textOf(join(checkout, 'README.md')));
  project.write('src/main.ts', code);
  project.run('npm', 'run', 'build');
  // The project's own rules find unused names. Its layout differs from ours only in the width of a line.
  project.run('npx', 'eslint', '--max-warnings=0', '--rule', 'prettier/prettier: off', 'src/main.ts');
  await project.assertPrints('README.md', 'main', printsOf(code));
}

/** After each section, a request to `/` logs the lines of its `text` blocks. At the end the tests pass. */
async function follow(project, page) {
  project.restoreSources();
  project.write(
    'src/main.ts',
    replaceOnce(project.read('src/main.ts'), /await app\.listen\(.*/, ONE_REQUEST),
  );
  for (const section of textOf(page).split(/^## /m)) {
    for (const block of blocksOf(section)) project.write(fileNamedBy(block), block);
    for (const block of blocksOf(section, 'typescript')) {
      const file = /^\/\/ Add to (\S+)\n/.exec(block)?.[1];
      if (file) project.write(file, withAdditions(project.read(file), block));
    }
    const lines = blocksOf(section, 'text').flatMap((block) => block.trim().split('\n'));
    if (lines.length === 0) continue;
    project.run('npm', 'run', 'build');
    await project.assertPrints(`${basename(page)}, ${section.split('\n')[0]}`, 'main', lines);
  }
  project.run('npx', 'tsc', '--noEmit', '--incremental', 'false');
  project.run('npm', 'test');
}

async function runPrograms(project, pages) {
  project.restoreSources();
  for (const page of pages) project.write(`src/${basename(page, '.md')}.ts`, programOf(textOf(page)));
  project.run('npm', 'run', 'build');
  for (const page of pages)
    await project.assertPrints(basename(page), basename(page, '.md'), printsOf(textOf(page)));
}

const GETTING_STARTED = join(checkout, 'docs/getting-started.md');

/** The latest scaffold sets up @nestjs/observe. Its agent reports to a server of this check's, not to its makers. */
export async function checkGettingStarted() {
  const project = new Project('latest', '--observe', '--skip-skills', '--no-interactive');
  const collector = createServer((request, response) => request.resume().on('end', () => response.end('{}')));
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  try {
    project.write('check.env', `OBSERVE_ENDPOINT=http://127.0.0.1:${collector.address().port}`);
    await follow(project, GETTING_STARTED);
  } finally {
    collector.close();
  }
}

export async function checkDocs() {
  const project = new Project('11');
  await pasteReadme(project);
  await follow(project, GETTING_STARTED);

  const needed = Object.entries(
    asInCheckout('lru-cache', 'cockatiel', 'rate-limiter-flexible', 'nestjs-cls'),
  );
  project.add('@toss/nestjs-aop@2.1', ...needed.map((entry) => entry.join('@')));
  const recipes = pagesIn(join(checkout, 'docs/recipes')).filter((page) => !needsDatabase(textOf(page)));
  for (const page of recipes) if (isWalkthrough(textOf(page))) await follow(project, page);
  await runPrograms(
    project,
    recipes.filter((page) => !isWalkthrough(textOf(page))),
  );
}
