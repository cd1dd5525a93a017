import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { afterCommit, currentTransaction } from 'nestjs-advisor';

/** What the code of docs/recipes/transaction-helpers.md exports. Its example is not started. */
export function loadHelpers(): any {
  const page = readFileSync(join(__dirname, '../../../docs/recipes/transaction-helpers.md'), 'utf8');
  const blocks = [...page.matchAll(/^```ts\n(.*?)^```/gms)].map(([, block]) => block);
  const folder = mkdtempSync(join(__dirname, '../docs-examples-'));
  try {
    writeFileSync(join(folder, 'helpers.ts'), blocks.join('\n').replace('void main();', ''));
    return jest.requireActual(join(folder, 'helpers.ts'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** `watch(name)` queues work in the transaction in force. That work fills `announced` and `ends`. */
export function watchEnds() {
  const announced: string[] = [];
  const ends: Record<string, string> = {};
  const watch = (name: string) => {
    afterCommit(() => void announced.push(name));
    currentTransaction()!.afterEnd((end) => void (ends[name] = end));
  };
  return { announced, ends, watch };
}

/** The SQLSTATE of an error, wherever its library keeps it. */
export const sqlStateOf = (error) => (error.cause ?? error.original ?? error).code;
