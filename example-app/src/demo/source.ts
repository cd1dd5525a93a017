// Quotes the example's own source, so that the demo cannot show other code than it runs.
import { readFileSync } from 'node:fs';
import ts from 'typescript';

/** The same folder from `example-app/src/demo` and from `dist/example-app/demo`. */
const SOURCES = new URL('../../../example-app/src/', import.meta.url);

export interface Quote {
  file: string;
  lines: string[];
}

function find<Found extends ts.NamedDeclaration>(
  file: string,
  name: string,
  isKind: (node: ts.Node) => node is Found,
): Found {
  const visit = (node: ts.Node): Found | undefined =>
    isKind(node) && node.name?.getText() === name ? node : node.forEachChild(visit);
  const text = readFileSync(new URL(file, SOURCES), 'utf8');
  const found = visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true));
  if (!found) throw new Error(`The demo quotes ${name}, which is not in ${file}`);
  return found;
}

/** Without the indent that the node has in its file. */
function linesOf(node: ts.Node): string[] {
  const { character } = node.getSourceFile().getLineAndCharacterOfPosition(node.getStart());
  return node
    .getText()
    .split(/\r?\n/)
    .map((line, index) => (index === 0 ? line : line.slice(character)));
}

const isDecoratable = (node: ts.Node): node is ts.MethodDeclaration | ts.ClassDeclaration =>
  ts.isMethodDeclaration(node) || ts.isClassDeclaration(node);

/** A method or class with its decorators: all of them, or only those that are named. */
export function decoratorsOf(file: string, name: string, ...only: string[]): Quote {
  const node = find(file, name, isDecoratable);
  const all = ts.getDecorators(node) ?? [];
  const shown = all.filter(
    (one) => only.length === 0 || only.some((name) => one.getText().startsWith(`@${name}(`)),
  );
  if (shown.length < Math.max(only.length, 1)) {
    throw new Error(`${name} in ${file} lacks a decorator that the demo quotes`);
  }
  const declaration = ts.isMethodDeclaration(node)
    ? `${name}(${node.parameters.map((one) => (ts.isIdentifier(one.name) ? one.name.text : '…')).join(', ')})`
    : `class ${name}`;
  return { file, lines: [...shown.flatMap(linesOf), `${declaration} { … }`] };
}

/** A method with its body, and without its decorators. */
export function bodyOf(file: string, name: string): Quote {
  const node = find(file, name, ts.isMethodDeclaration);
  const decoratorLines = (ts.getDecorators(node) ?? []).flatMap(linesOf);
  return { file, lines: linesOf(node).slice(decoratorLines.length) };
}

/** A property of an object literal, such as one of a module's options. */
export function optionOf(file: string, name: string): Quote {
  return { file, lines: linesOf(find(file, name, ts.isPropertyAssignment)) };
}
