// An app with 5,000 advised methods and the inspector's page. It runs on the root's packages.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setInterval } from 'node:timers';
import { pathToFileURL } from 'node:url';
import { AdvisorModule, CallLogger } from '../dist/esm/index.js';
import { InspectorModule } from '../dist/esm/inspector.js';
import { ResilienceAdviceModule } from '../dist/esm/resilience.js';

const require = createRequire(new URL('../package.json', import.meta.url));
const { NestFactory } = await import(pathToFileURL(require.resolve('@nestjs/core')));
const { transformSync } = require('@swc/core');

const [CLASSES, METHODS] = [250, 20];
const isDecorated = process.argv[2] === 'decorators';
const folder = mkdtempSync(join(tmpdir(), 'advisor-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

/** Each class has a file and a source map of its own, since the page looks up the line of each decorator in them. */
async function loadClass(index) {
  const decorators = isDecorated ? "@Loggable({ level: 'debug' })\n@CircuitBreaker()\n" : '';
  const methods = Array.from({ length: METHODS }, (_, at) => `${decorators}async method${at}(id) {}`);
  const source = `import { Loggable } from '${import.meta.resolve('../dist/esm/index.js')}';
    import { CircuitBreaker } from '${import.meta.resolve('../dist/esm/resilience.js')}';
    export default class Service${index} {\n${methods.join('\n')}\n}`;
  const file = join(folder, `service${index}`);
  const jsc = { target: 'es2022', parser: { syntax: 'typescript', decorators: true } };
  writeFileSync(`${file}.ts`, source);
  writeFileSync(
    `${file}.mjs`,
    transformSync(source, { filename: `${file}.ts`, sourceMaps: 'inline', jsc }).code,
  );
  return (await import(pathToFileURL(`${file}.mjs`))).default;
}

const root = {
  module: class Root {},
  imports: [
    AdvisorModule.forRoot({ pointcuts: isDecorated ? [] : [{ advice: CallLogger, classes: /^Service/ }] }),
    ResilienceAdviceModule.forRoot(),
    InspectorModule.forRoot({ path: 'inspector', guard: { canActivate: () => true } }),
  ],
  providers: await Promise.all(Array.from({ length: CLASSES }, (_, index) => loadClass(index))),
};
const app = await NestFactory.create(root, { logger: false, abortOnError: false });
await app.listen(0, '127.0.0.1');

/** A busy machine lengthens a pause, but not the CPU time in it. That includes the time of V8's helper threads. */
function watchPauses() {
  const longest = { ms: 0, cpuMs: 0 };
  let [lastAt, lastUsage] = [performance.now(), process.cpuUsage()];
  setInterval(() => {
    const { user, system } = process.cpuUsage(lastUsage);
    longest.ms = Math.max(longest.ms, performance.now() - lastAt);
    longest.cpuMs = Math.max(longest.cpuMs, (user + system) / 1000);
    [lastAt, lastUsage] = [performance.now(), process.cpuUsage()];
  }, 1);
  return longest;
}

let longest;
process.on('message', () => {
  longest ??= watchPauses();
  // A pause is known only at the tick after it.
  setTimeout(() => process.send(longest), 20);
});
process.on('disconnect', () => process.exit());
process.send(`${await app.getUrl()}/inspector`);
