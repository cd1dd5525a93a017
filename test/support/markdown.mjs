// Reads the code in the docs, for the tests that run it.
import { readdirSync } from 'node:fs';

export const pagesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `${folder}/${name.replaceAll('\\', '/')}`);

export const blocksOf = (text, language = 'ts') =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, block]) => block);

/** The file that a block names in its first line, if it does. */
export const fileNamedBy = (block) => /^\/\/ (src\/\S+\.ts)\n/.exec(block)?.[1];

/** Such a page edits the files of a new Nest project, step by step. test/consumers/docs.js follows it. */
export const isWalkthrough = (text) => blocksOf(text).some(fileNamedBy);

/** Such a page is run by test/ecosystem/recipes.spec.ts, which has the ORMs and the servers. */
export const needsDatabase = (text) =>
  blocksOf(text).some((block) => /from '(pg|typeorm|@prisma\/.*|@keyv\/redis)'/.test(block));

/** All `ts` blocks of a page as one program. */
export const programOf = (text) => blocksOf(text).join('\n');

export const printsOf = (code) => [...code.matchAll(/\/\/ prints: (.*)/g)].map(([, text]) => text);
