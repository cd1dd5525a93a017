// What the tarball holds: bundling has changed nothing that an app, a debugger or a reader of the docs relies on.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { basename, join } from 'node:path';
import { Linter } from 'eslint';
import ts from 'typescript';
import { programsOn, runNode } from './processes.js';
import { checkout, own, run, tarball, work } from './workspace.js';

const FORMATS = ['esm', 'cjs'];
const unpacked = join(work, 'unpacked');
const textOf = (path) => readFileSync(path, 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));

function packed(folder, ending) {
  if (!existsSync(unpacked)) {
    mkdirSync(unpacked);
    run(unpacked, 'tar', '-xzf', tarball, '--strip-components=1');
  }
  const files = filesIn(join(unpacked, folder), ending);
  assert(files.length > 0, `The package has no ${ending} file in ${folder}.`);
  return files;
}

/** Only an entry's own file imports an optional peer, and no file imports an entry. */
function checkImports(format) {
  const optional = Object.keys(own.peerDependenciesMeta);
  for (const path of packed(`dist/${format}`, '.js')) {
    const isShared = path.includes('/chunks/') || basename(path) === 'index.js';
    for (const { fileName } of ts.preProcessFile(textOf(path), true, true).importedFiles) {
      const isWrong = fileName.startsWith('.')
        ? !join(path, '..', fileName).includes('/chunks/')
        : isShared && optional.some((peer) => `${fileName}/`.startsWith(`${peer}/`));
      assert(!isWrong, `${path} imports ${fileName}.`);
    }
  }
}

/** A `define…` function is compiled again from its text, so the bundler must not make it use a helper or an import. */
function checkDefineFunctions(format) {
  const definedIn = (path) =>
    ts
      .createSourceFile(path, textOf(path), ts.ScriptTarget.Latest, true)
      .statements.filter((node) => ts.isFunctionDeclaration(node) && /^define[A-Z]/.test(node.name.text));
  const names = filesIn(join(checkout, 'src/engine'), '.ts')
    .flatMap(definedIn)
    .map(({ name }) => name.text);
  assert(names.length > 0);
  const bundled = packed(`dist/${format}`, '.js').flatMap(definedIn);
  for (const name of names) {
    const source = bundled.find((node) => node.name.text === name).getText();
    assert.deepEqual(new Linter().verify(source, { rules: { 'no-undef': 'error' } }), [], name);
  }
}

/** Nest 11 is CommonJS, so both formats of the library run on it. */
async function checkRunning(format) {
  const folder = programsOn('11');
  const output = await runNode(folder, '--enable-source-maps', 'bundled.js', format);
  const { misnamed, busyStacks, definedAt } = JSON.parse(/^REPORT (.*)$/m.exec(output)[1]);
  assert.deepEqual(misnamed, []);
  for (const stack of busyStacks) {
    assert.match(stack, /nestjs-advisor\/specialised-\d+/);
    assert.doesNotMatch(stack, /nestjs-advisor\/dist\//);
  }
  assert.match(busyStacks[0], /nestjs-advisor\/src\/engine\/\S+\.ts:\d+/);
  assert.match(definedAt, /bundled\.js:\d+$/);
}

async function checkBundles() {
  for (const format of FORMATS) {
    checkImports(format);
    checkDefineFunctions(format);
    for (const path of packed(`dist/${format}`, '.d.ts'))
      assert.doesNotMatch(textOf(path), /@internal/, path);
    await checkRunning(format);
  }
}

/** Each class maps to its line in a packed source, and each map tells debuggers to step over its sources. */
function checkSourceMaps() {
  for (const path of FORMATS.flatMap((format) => packed(`dist/${format}`, '.js'))) {
    const script = textOf(path);
    // The root entry only passes names on, and the bundler's own helpers have no source.
    if (!/^\/\/(#region)? src\//m.test(script)) continue;
    assert(script.trimEnd().endsWith(`//# sourceMappingURL=${basename(path)}.map`), path);
    const map = JSON.parse(textOf(`${path}.map`));
    const all = map.sources.map((_, index) => index);
    assert.deepEqual([map.ignoreList, map.x_google_ignoreList], [all, all], path);
    const positions = new SourceMap(map);
    for (const [line, code] of script.split('\n').entries()) {
      const found = /^(?:var|let) ([A-Z][A-Za-z]+) = (?:\w+ = )?class\b/.exec(code);
      if (!found) continue;
      const { originalSource, originalLine } = positions.findEntry(line, found[0].length);
      const original = textOf(join(path, '..', originalSource).replace(unpacked, checkout)).split('\n');
      assert.match(
        original.slice(originalLine, originalLine + 20).join('\n'),
        new RegExp(`\\b${found[1]}\\b`),
      );
    }
  }
}

export const BUNDLE_CHECKS = { bundles: checkBundles, 'source-maps': checkSourceMaps };
