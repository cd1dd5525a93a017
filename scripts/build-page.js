// Puts the inspector's page into one TypeScript file, as text: so no bundler loses it, and no minifier changes it.
// That file is committed, since the specs run `src` without a build. With --check, this fails if it is out of date.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { rolldown } from 'rolldown';

const FOLDER = 'src/inspector/page';
const STYLES = ['base.css', 'figures.css', 'watch.css', 'advice-map.css'];
const TARGET = 'src/inspector/server/page.generated.ts';

const withoutIndents = (name) => readFileSync(`${FOLDER}/${name}`, 'utf8').replace(/\s*\n\s*/g, '\n');
const hashOf = (text) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

const bundle = await rolldown({ input: `${FOLDER}/main.ts`, platform: 'browser' });
const { output } = await bundle.generate({ format: 'iife', minify: true });
await bundle.close();

const script = output[0].code;
const style = STYLES.map(withoutIndents).join('');
const page = withoutIndents('index.html')
  .replace('<style></style>', () => `<style>${style}</style>`)
  .replace('<script></script>', () => `<script>${script}</script>`);
const policy = [
  "default-src 'none'",
  `script-src ${hashOf(script)}`,
  `style-src ${hashOf(style)}`,
  "connect-src 'self'",
  // The empty icon, which keeps a browser from asking the app for one.
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

// The annotations keep the text out of the declaration files.
const source = `// Made from ../page by "npm run build:page". Do not edit.
export const PAGE_POLICY: string = ${JSON.stringify(policy)};
export const PAGE: string = ${JSON.stringify(page)};
`;

if (!process.argv.includes('--check')) writeFileSync(TARGET, source);
else if (readFileSync(TARGET, 'utf8').replaceAll('\r\n', '\n') !== source) {
  console.error(`${TARGET} is out of date. Run "npm run build:page".`);
  process.exit(1);
}
