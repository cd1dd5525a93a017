import { expect, it } from '@jest/globals';
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { pagesIn } from './support/markdown.mjs';

const { files } = JSON.parse(readFileSync('package.json', 'utf8'));
/** npm packs the last three unasked. */
const packed = [...files, 'README.md', 'LICENSE', 'package.json'];
const isPacked = (path) => packed.some((one) => `${path}/`.startsWith(`${one}/`));

/** As `[text](target)`, `[label]: target`, or in HTML. */
const LINK = /(?<=\]\(|^\[[^\]]+\]: |\b(?:href|src)=")[^)#\s"]+/gm;

it.each(['README.md', 'CHANGELOG.md', ...pagesIn('docs')])(
  '%s links only to files that the package has',
  (page) => {
    const prose = readFileSync(page, 'utf8').replace(/^```.*?^```/gms, '');
    const paths = (prose.match(LINK) ?? []).filter((target) => !/^[a-z]+:/.test(target));
    expect(paths.filter((path) => !isPacked(posix.join(posix.dirname(page), path)))).toEqual([]);
  },
);
