import { expect, it } from '@jest/globals';
import { transformSync } from '@swc/core';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const PROGRAM = `
  import { Module } from '@nestjs/common';
  import { NestFactory } from '@nestjs/core';
  import { Advise, AdvisorModule } from './index.js';

  let runs = 0;
  class Count {
    around(call) { return call.proceed(); }
    after() { runs++; }
  }
  class Service {
    @Advise(Count) other() {}
    @Advise(Count) '"; throw "user text'() { return new Error().stack; }
  }
  @Module({ imports: [AdvisorModule.forRoot()], providers: [Service, Count] })
  class Root {}

  const service = (await NestFactory.createApplicationContext(Root, { logger: false })).get(Service);
  service.other();
  const stacks = Array.from({ length: 2000 }, () => service['"; throw "user text']());
  console.log(JSON.stringify({ runs, isSpecialised: stacks.at(-1).includes('specialised') }));
`;

it('a busy method gets code of its own, and works as well where that is forbidden', () => {
  mkdirSync('dist', { recursive: true });
  const folder = mkdtempSync('dist/test-');
  const jsc = { target: 'es2022', parser: { syntax: 'typescript', decorators: true } } as const;
  const emit = (name, source) => {
    const path = join(folder, name.replace(/ts$/, 'js'));
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, transformSync(source, { jsc }).code);
  };
  const run = (...flags) =>
    JSON.parse(execFileSync(process.execPath, [...flags, join(folder, 'program.js')], { encoding: 'utf8' }));
  try {
    const sources = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((name) =>
      name.endsWith('.ts'),
    );
    for (const name of sources) emit(name, readFileSync(join('src', name), 'utf8'));
    emit('program.ts', PROGRAM);
    expect(run()).toEqual({ runs: 2001, isSpecialised: true });
    expect(run('--disallow-code-generation-from-strings')).toEqual({ runs: 2001, isSpecialised: false });
  } finally {
    rmSync(folder, { recursive: true });
  }
}, 120_000);
