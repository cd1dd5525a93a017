import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';

/** What the code of a page in docs/recipes exports. Its example is not started. */
export function loadRecipe(name: string): any {
  const page = readFileSync(join(__dirname, `../../../docs/recipes/${name}.md`), 'utf8');
  const blocks = [...page.matchAll(/^```ts\n(.*?)^```/gms)].map(([, block]) => block);
  const folder = mkdtempSync(join(__dirname, '../docs-examples-'));
  try {
    writeFileSync(join(folder, 'recipe.ts'), blocks.join('\n').replace('void main();', ''));
    return jest.requireActual(join(folder, 'recipe.ts'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
