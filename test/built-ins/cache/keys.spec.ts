import { isDeepStrictEqual } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Query, Req, ValidationPipe } from '@nestjs/common';
import { Type } from 'class-transformer';
import { IsInt, IsOptional, IsString } from 'class-validator';
import fc from 'fast-check';
import { AdviceUsageError } from 'nestjs-advisor';
import { Cacheable } from 'nestjs-advisor/cache';
import { of } from 'rxjs';
import { bootWith, rejectionOf, serve } from '../../support/app.js';
import { STORES } from '../../support/cache.js';

@Injectable()
class Mailer {}

@Injectable()
class Reads {
  runs = 0;
  @Cacheable({ name: 'reads' }) async find(..._args) {
    return ++this.runs;
  }
}

class Page {
  constructor(public page: any = 1) {}
}
class Offset {
  constructor(public page: any = 1) {}
}
class Secret {
  #value;
  constructor(value) {
    this.#value = value;
  }
  get value() {
    return this.#value;
  }
}
class Ids extends Array {}
class Day extends Date {}
class Lookup extends Map {}
class Summarised {
  constructor(public hidden) {}
  toJSON() {
    return 'same';
  }
  toString() {
    return 'same';
  }
}
const states = new WeakMap();
class KeptOutside {
  kind = 'outside';
  constructor(value) {
    states.set(this, value);
  }
  get value() {
    return states.get(this);
  }
}
const TAG = Symbol('tag');
const hidden = (object, value) => Object.defineProperty(object, 'tenant', { value });
const pageOf = (size) =>
  class Paged {
    size() {
      return size;
    }
  };

describe.each(STORES)('a key %s', (_, setup) => {
  const reads = async () => (await bootWith(Reads, [Mailer], setup())).it;

  it('is made of the DTO of a list endpoint', async () => {
    class PaginationDto {
      @Type(() => Number) @IsInt() page: number = 1;
      @IsOptional() @IsString() search?: string;
    }
    @Controller()
    class Lists {
      runs = 0;
      @Get('users') @Cacheable() async findAll(@Query() query: PaginationDto) {
        return { ...query, run: ++this.runs };
      }
      @Get('me') @Cacheable() async me(@Req() _request) {}
    }
    const configure = (app) => app.useGlobalPipes(new ValidationPipe({ transform: true }));
    const { get, logs } = await serve([], { ...setup(), controllers: [Lists], configure });
    const runs: number[] = [];
    for (const query of ['', 'page=1', 'page=2', 'page=2&search=a', 'search=a&page=2', 'page=2&search='])
      runs.push((await get(`/users?${query}`)).body.run);
    expect(runs).toEqual([1, 1, 2, 3, 3, 4]);
    expect((await get('/me')).status).toBe(500);
    expect(JSON.stringify(logs.entries)).toMatch(/Lists#me.*key/);
  });

  it.each<[string, (n: number) => unknown]>([
    ['a field', (n) => new Page(n)],
    ['the class', (n) => (n ? new Page() : new Offset())],
    ['a class or none', (n) => (n ? new Page() : { page: 1 })],
    ['a nested instance', (n) => ({ in: [new Page(new Map([[1, new Offset(n)]]))] })],
    ['a field that toJSON leaves out', (n) => new Summarised(n)],
    ['a hidden field of an instance', (n) => hidden(new Page(), n)],
    ['a URL', (n) => new URL(`http://localhost/?page=${n}`)],
    ['the password of a URL', (n) => new URL(`http://jane:${n}@localhost/`)],
    ['URLSearchParams', (n) => new URLSearchParams({ page: `${n}` })],
    ['a URL or its text', (n) => (n ? new URL('http://localhost/') : 'http://localhost/')],
    ['the end of a long text', (n) => 'x'.repeat(5000) + n],
    ['a lone surrogate in a long text', (n) => 'x'.repeat(5000) + (n ? '\ud800' : '\ud801')],
    ['a lone surrogate', (n) => (n ? '\ud800' : '\ud801')],
    ['registered symbols', (n) => new Page(Symbol.for(`${n}`))],
    ['the sign of zero', (n) => (n ? 0 : -0)],
  ])('tells apart %s', async (_, make) => {
    const it = await reads();
    const runs: number[] = [];
    for (const n of [0, 1, 0, 1]) runs.push(await it.find(make(n)));
    expect(runs).toEqual([1, 2, 1, 2]);
  });

  const classes = [pageOf(10), pageOf(20)];
  it.each<[string, (n: number) => unknown]>([
    ['two classes of one name and source', (n) => new classes[n]()],
    ['a hidden field of a literal', (n) => hidden({}, n)],
    ['a symbol field of a literal', (n) => ({ [TAG]: n })],
    ['a symbol field of an instance', (n) => Object.assign(new Page(), { [TAG]: n })],
    ['symbols of one name', (n) => ({ [n ? TAG : Symbol('tag')]: 1 })],
    ['an inherited field', (n) => Object.create({ page: n })],
    ['a field on an array', (n) => Object.assign([1], { page: n })],
    ['a field on a Map', (n) => Object.assign(new Map(), { page: n })],
    ['a field on a Date', (n) => Object.assign(new Date(0), { zone: n })],
    ['a field on a URL', (n) => Object.assign(new URL('http://localhost/'), { method: n })],
    ['a hole', (n) => (n ? new Array(1) : [undefined])],
    ['a subclass of Array', (n) => Ids.of(n)],
    ['a subclass of Date', (n) => new Day(n)],
    ['a subclass of Map', (n) => new Lookup([[1, n]])],
    ['a RegExp', (n) => new RegExp(`${n}`)],
    ['an Error', (n) => new Error(`${n}`)],
    ['a boxed number', (n) => Object(n)],
    ['a Float64Array', (n) => Float64Array.of(n)],
    ['an ArrayBuffer', (n) => Uint8Array.of(n).buffer],
    ['a promise', (n) => Promise.resolve(n)],
    ['an Observable', (n) => of(n)],
    ['a WeakRef', (n) => new WeakRef(classes[n])],
    ['an iterator', (n) => [n].values()],
    ['Headers', (n) => new Headers({ page: `${n}` })],
    ['a Blob', (n) => new Blob([`${n}`])],
    ['an Intl.Locale', (n) => new Intl.Locale(n ? 'de' : 'fr')],
    ['an inherited #private field', (n) => new (class extends Secret {})(n)],
    ['state in a WeakMap', (n) => new KeptOutside(n)],
    ['a getter of its own', (n) => Object.defineProperty(new Page(), 'size', { get: () => n })],
  ])('has no false hit on %s', async (_, make) => {
    const it = await reads();
    const outcomeOf = (n) => it.find(make(n)).catch((error) => error);
    const [first, second] = [await outcomeOf(0), await outcomeOf(1)];
    if (typeof second === 'number') expect(second).not.toBe(first);
    else expect(second).toBeInstanceOf(AdviceUsageError);
  });

  it.each<[string, () => unknown]>([
    ['#private fields', () => new Secret(1)],
    ['a provider', () => new Mailer()],
    ['a provider in a DTO', () => new Page(new Mailer())],
    ['a function in a DTO', () => new Page(() => {})],
    ['a cycle', (page = new Page()) => Object.assign(page, { page })],
    ['too many values', () => Array.from({ length: 100_001 }, (_, n) => n)],
    ['a huge sparse array', () => new Array(2 ** 32 - 1)],
    ['too much text', () => 'x'.repeat(11_000_000)],
    ['too many bytes', () => Buffer.alloc(11_000_000)],
    ['a graph that doubles', () => Array.from({ length: 60 }).reduce((below) => [below, below], 1)],
    ['a very deep list', () => Array.from({ length: 50_000 }).reduce((next) => ({ next }), 1)],
  ])('cannot be made of %s', async (_, make) => {
    const it = await reads();
    const error = await rejectionOf(it.find(make()));
    expect(error).toBeInstanceOf(AdviceUsageError);
    expect(error.message).toMatch(/Reads#find.*key/s);
    expect(it.runs).toBe(0);
  });

  it('follows a DTO that changes between calls', async () => {
    const it = await reads();
    const query = new Page();
    const first = it.find(query);
    query.page = 2;
    expect([await first, await it.find(query), await it.find(new Page())]).toEqual([1, 2, 1]);
  });

  it('is not shared by lists of scalars that read alike when they are joined', async () => {
    const it = await reads();
    const scalars = [1, 11, '', '1', '1,', '0"', '1"1', '1,1"1', null, 'null,', 'x'.repeat(196)];
    const lists = [[], ...scalars.flatMap((first) => [[first], ...scalars.map((second) => [first, second])])];
    for (const args of [...lists, ...lists]) expect(await it.find(...args)).toBe(lists.indexOf(args) + 1);
  });

  it('is never shared by different arguments', async () => {
    const it = await reads();
    // Few values, and those that look like each other's encodings, so that near misses are common.
    const text = fc.constantFrom('', '1', '1n', 'a', '"a"', 'a,a', '","', '[1]', '{}', 'null', 'Page', ':');
    const { value } = fc.letrec<any>((tie) => {
      const list = fc.array(tie('value'), { maxLength: 2 });
      const pairs = (key) => fc.array(fc.tuple(key, tie('value')), { maxLength: 2 });
      return {
        value: fc.oneof(
          { maxDepth: 2 },
          fc.constantFrom(0, -0, 1, 1n, NaN, true, null, undefined, new Date(1), Buffer.from('1')),
          text,
          list,
          list.map((items) => new Set(items)),
          pairs(text).map(Object.fromEntries),
          pairs(tie('value')).map((entries) => new Map(entries)),
          tie('value').map((page) => new Page(page)),
          tie('value').map((page) => new Offset(page)),
        ),
      };
    });
    const firstOfRun = new Map();
    for (const args of fc.sample(fc.array(value, { maxLength: 3 }), { seed: 14, numRuns: 1000 })) {
      const run = await it.find(...args);
      if (!firstOfRun.has(run)) firstOfRun.set(run, args);
      if (!isDeepStrictEqual(firstOfRun.get(run), args)) expect(args).toBe(firstOfRun.get(run));
      expect(await it.find(...args)).toBe(run);
    }
    expect(firstOfRun.size).toBeGreaterThan(400);
  });
});
