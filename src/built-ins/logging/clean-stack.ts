import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Node, installed packages, and the code that this library compiles for busy methods. */
const FOREIGN_FRAME = /[\\/]node_modules[\\/]|[( ]node:|\(<anonymous>\)|nestjs-advisor\/specialised/;

let libraryFolders: readonly string[] | undefined;

/** The stack with only the app's own frames. */
export function cleanStack(stack: string): string {
  const folders = (libraryFolders ??= findLibraryFolders());
  const isForeign = (line: string): boolean =>
    FOREIGN_FRAME.test(line) || folders.some((folder) => line.includes(folder));
  return stack
    .split('\n')
    .filter((line, index) => index === 0 || !isForeign(line))
    .join('\n');
}

/**
 * Where this library's code is, as a stack spells it. A linked copy is not in `node_modules`. If the library has been
 * bundled into the app, there is no such folder.
 */
function findLibraryFolders(): string[] {
  const thisFile = /^ +at (?:.*? \()?(.+):\d+:\d+\)?$/m.exec(new Error().stack ?? '')?.[1] ?? '';
  return [...thisFile.matchAll(/(?<=[\\/])(?:src|dist)[\\/]/g)]
    .filter(({ index }) => isThisPackage(thisFile.slice(0, index)))
    .map(({ 0: folder, index }) => thisFile.slice(0, index) + folder);
}

function isThisPackage(folder: string): boolean {
  try {
    const manifest = join(folder.startsWith('file:') ? fileURLToPath(folder) : folder, 'package.json');
    return (JSON.parse(readFileSync(manifest, 'utf8')) as { name?: unknown }).name === 'nestjs-advisor';
  } catch {
    // A folder without a readable manifest is no package.
    return false;
  }
}
