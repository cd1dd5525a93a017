import { describe, expect, test } from '@jest/globals';
import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Injectable } from '@nestjs/common';
import { Decimal as PrismaDecimal } from '@prisma/client/runtime/client';
import { Exclude, instanceToPlain } from 'class-transformer';
import dayjs from 'dayjs';
import timezone from 'dayjs/plugin/timezone';
import utc from 'dayjs/plugin/utc';
import Decimal from 'decimal.js';
import { Keyv } from 'keyv';
import { DateTime, Duration, Interval } from 'luxon';
import { Types } from 'mongoose';
import { AdviceUsageError } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheTransaction } from 'nestjs-advisor/cache';
import { Column, Entity, In, ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { bootWith, failureOf } from './support/app';
import { startTypeOrm, User } from './support/typeorm';

dayjs.extend(utc);
dayjs.extend(timezone);

const INSTANT = '2024-03-05T10:20:30.000Z';
const idOf = (n) => `507f1f77bcf86cd79943901${n}`;
const luxon = (options = {}) => DateTime.fromISO(INSTANT, options);

@Injectable()
class Reads {
  runs = 0;
  result: any;
  @Cacheable({ name: 'reads' }) async count(_key) {
    return ++this.runs;
  }
  @Cacheable() async find() {
    return (this.runs++, this.result);
  }
  @CacheEvict({ name: 'reads' }) async update(_key, _dto) {}
}

@Entity()
class Author {
  @PrimaryGeneratedColumn() id: number;
  @Column('text') @Exclude() password: string;
  @Column('datetime') born: Date;
  @OneToMany(() => Book, (book) => book.author, { cascade: true }) books: any[];
}

@Entity()
class Book {
  @PrimaryGeneratedColumn() id: number;
  @Column('text') title: string;
  @ManyToOne(() => Author, (author) => author.books) author: any;
}

describe.each([
  ['in memory', (classes?) => CacheAdviceModule.forRoot({ classes })],
  ['in Keyv', (classes?) => CacheAdviceModule.forRoot({ classes, store: new Keyv() })],
])('%s', (_, cache) => {
  const reads = (classes?) => bootWith(Reads, [], { imports: [cache(classes)] });

  test.each<[string, (n: number) => any]>([
    ['ObjectId', (n) => new Types.ObjectId(idOf(n))],
    ['Decimal128', (n) => Types.Decimal128.fromString(`1.${n}`)],
    ['UUID', (n) => new Types.UUID(`00000000-0000-4000-8000-00000000000${n}`)],
    ['Decimal', (n) => new Decimal(`1.00000000000000000000000000${n}`)],
    ["Prisma's Decimal", (n) => new PrismaDecimal(n)],
    ['Day.js', (n) => dayjs(INSTANT).add(n, 'ms')],
    ['the zone of Day.js', (n) => dayjs(INSTANT).tz(n ? 'Europe/Paris' : 'Africa/Lagos')],
    ['Luxon', (n) => luxon().plus(n)],
    ['the zone of Luxon', (n) => luxon({ zone: n ? 'Europe/Paris' : 'Africa/Lagos' })],
    ['the calendar of Luxon', (n) => luxon({ outputCalendar: n ? 'hebrew' : 'islamic' })],
    ['the digits of Luxon', (n) => luxon({ numberingSystem: n ? 'arab' : 'latn' })],
    ["Luxon's Duration", (n) => Duration.fromObject({ days: n })],
    ["Luxon's Interval", (n) => Interval.after(luxon(), n)],
    ["TypeORM's In", (n) => ({ where: { id: In([n]) } })],
  ])('%s is a key by its value', async (_, make) => {
    const { it } = await reads();
    const runs: number[] = [];
    for (const n of [0, 1, 0, 1]) runs.push(await it.count(make(n)));
    await it.update(make(0), {});
    expect([...runs, await it.count(make(0)), await it.count(make(1))]).toEqual([1, 2, 1, 2, 3, 2]);
  });

  test('an ObjectId and its text are two keys, and evict each other', async () => {
    const { it } = await reads();
    const both = async () => [await it.count(new Types.ObjectId(idOf(0))), await it.count(idOf(0))];
    expect(await both()).toEqual([1, 2]);
    await it.update(idOf(0), {});
    expect(await both()).toEqual([3, 4]);
    await it.update(new Types.ObjectId(idOf(0)), {});
    expect(await both()).toEqual([5, 6]);
  });

  test('a repository is no key', async () => {
    const { dataSource } = await startTypeOrm();
    const { it } = await reads();
    expect(await failureOf(() => it.count(dataSource.getRepository(User)))).toBeInstanceOf(AdviceUsageError);
  });

  test.each<[string, any, any, (value) => unknown]>([
    ['ObjectId', Types.ObjectId, new Types.ObjectId(idOf(0)), (id) => id.toHexString()],
    ['Decimal128', Types.Decimal128, Types.Decimal128.fromString('1.50'), String],
    ['Decimal', Decimal, new Decimal('0.1'), (price) => price.plus('0.2').toFixed(3)],
    ['a negative zero Decimal', Decimal, new Decimal('-0'), (price) => price.isNegative()],
    ["Prisma's Decimal", PrismaDecimal, new PrismaDecimal('0.1'), (price) => price.times(3).toJSON()],
    ['Day.js', dayjs, dayjs(INSTANT), (day) => day.add(1, 'day').format()],
    ['Day.js in a zone', dayjs, dayjs(INSTANT).tz('Asia/Tokyo'), (day) => day.startOf('day').format()],
    ['Luxon', DateTime, luxon(), (day) => [day.plus({ days: 1 }).toISO(), day.zone.type]],
    [
      'Luxon in a zone',
      DateTime,
      luxon({ zone: 'Europe/Paris', locale: 'fr', numberingSystem: 'arab' }),
      (day) => day.plus({ months: 3 }).toFormat('DDDD ZZ'),
    ],
    ['Luxon in UTC', DateTime, luxon({ zone: 'utc' }), (day) => day.toISO()],
  ])('%s in a result comes back working', async (_, type, value, use) => {
    const { it, logs } = await reads([type]);
    it.result = { value };
    const [, hit] = [await it.find(), await it.find()];
    expect([logs.at('warn'), it.runs, use(hit.value)]).toEqual([[], 1, use(value)]);
    expect(hit.value instanceof type).toBe(true);
  });

  test('TypeORM entities come back with their relations', async () => {
    const { dataSource, sql } = await startTypeOrm([Author, Book]);
    const authors = dataSource.getRepository(Author);
    await authors.save({ password: 'plum-tart', born: new Date(INSTANT), books: [{ title: 'Emma' }] });
    @Injectable()
    class Authors {
      @Cacheable() async findAll() {
        return authors.find({ relations: { books: { author: true } } });
      }
    }
    const { it } = await bootWith(Authors, [], { imports: [cache([Author, Book])] });
    sql.length = 0;
    const [first, hit] = [await it.findAll(), await it.findAll()];
    expect([hit, sql.length]).toStrictEqual([first, 1]);
    expect(hit[0].books[0].author).toBeInstanceOf(Author);
    expect(JSON.stringify(instanceToPlain(hit))).not.toContain('plum-tart');
  });

  describe('@CacheTransaction() above @Transactional()', () => {
    @Injectable()
    class Users {
      /** sql.js has one connection. This stands in for a second, which sees only what is committed. */
      committed: string | undefined;
      constructor(private readonly host: TransactionHost<any>) {}

      @Cacheable({ name: 'users' }) async emailOf(id) {
        if (this.committed && !this.host.isTransactionActive()) return this.committed;
        return (await (this.host.tx as any).findOneBy(User, { id })).email;
      }
      @CacheEvict({ name: 'users' }) async update(id, email) {
        await (this.host.tx as any).update(User, id, { email });
      }
      @CacheTransaction() @Transactional() async change(id, email, beforeCommit) {
        await this.update(id, email);
        await beforeCommit(await this.emailOf(id));
      }
    }

    async function users() {
      const { dataSource, sql, imports } = await startTypeOrm();
      await dataSource.getRepository(User).save({ email: 'old' });
      return { sql, ...(await bootWith(Users, [], { imports: [...imports, cache()] })) };
    }

    test('serves no row that was rolled back', async () => {
      const { it, sql } = await users();
      await it.emailOf(1);
      expect(await failureOf(() => it.change(1, 'draft', (seen) => Promise.reject(seen)))).toBe('draft');
      expect(sql.at(-1)).toBe('ROLLBACK');
      expect(await it.emailOf(1)).toBe('old');
    });

    test('evicts what another request cached before the commit', async () => {
      const { it } = await users();
      let reach, commit;
      const reached = new Promise((resolve) => (reach = resolve));
      const done = it.change(1, 'new', () => (reach(), new Promise((resolve) => (commit = resolve))));
      await reached;
      it.committed = 'old';
      expect(await it.emailOf(1)).toBe('old');
      it.committed = undefined;
      expect(await it.emailOf(1)).toBe('old');
      commit();
      await done;
      expect(await it.emailOf(1)).toBe('new');
    });
  });
});
