import { describe, expect, it } from '@jest/globals';
import { wrap } from '@mikro-orm/core';
import { Injectable } from '@nestjs/common';
import Keyv from 'keyv';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import OpenAI from 'openai';
import { Op } from 'sequelize';
import { bootWith } from './support/app';
import { answering, startHttp } from './support/http';
import { Author, startMikroOrm } from './support/mikro-orm';
import { startMongoose } from './support/mongoose';
import { startSequelize } from './support/sequelize';

async function cached(load: (key) => unknown) {
  @Injectable()
  class Reads {
    runs = 0;
    @Cacheable({ name: 'reads' }) async find(key?): Promise<any> {
      this.runs++;
      return load(key);
    }
    @CacheEvict({ name: 'reads' }) async update(_key) {}
  }
  const { it: reads, logs } = await bootWith(Reads, [], { imports: [CacheAdviceModule.forRoot()] });
  return { reads, logs };
}

it.each([false, true])('says to use lean() for a Mongoose document (class listed: %p)', async (isListed) => {
  const { User } = await startMongoose();
  await User.create({ email: 'a' });
  @Injectable()
  class Users {
    @Cacheable() async all(): Promise<any> {
      return User.find();
    }
    @Cacheable() async allLean(): Promise<any> {
      return User.find().select('email -_id').lean();
    }
  }
  const cache = CacheAdviceModule.forRoot({ store: new Keyv(), classes: isListed ? [User] : [] });
  const { it: users, logs } = await bootWith(Users, [], { imports: [cache] });
  expect(await users.allLean()).toEqual([{ email: 'a' }]);
  expect(await users.all()).toHaveLength(1);
  expect(logs.at('warn')).toEqual([
    expect.stringMatching(/Users#all\b.*a Mongoose document\. Call lean\(\)/),
  ]);
});

describe('the openai SDK', () => {
  const openAiAt = (baseURL) => new OpenAI({ baseURL, apiKey: 'test', maxRetries: 0 });
  const request = { model: 'small', messages: [] };

  it.each<[string, (openai: OpenAI) => unknown]>([
    ['Stream', (openai) => openai.chat.completions.create({ ...request, stream: true })],
    [
      'Stream in a field',
      async (openai) => ({ body: await openai.chat.completions.create({ ...request, stream: true }) }),
    ],
    ['stream helper', (openai) => openai.chat.completions.stream(request).on('error', () => {})],
  ])('has its %s refused', async (_, ask) => {
    const url = await startHttp((_request, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).end('data: [DONE]\n\n');
    });
    const { reads } = await cached(() => ask(openAiAt(url)));
    await expect(reads.find()).rejects.toThrow(/Reads#find.*read only once/);
  });

  it('has a page of a list cached, which can be read again', async () => {
    const openai = openAiAt(await startHttp(answering(200, { object: 'list', data: [{ id: 'small' }] })));
    const { reads, logs } = await cached(() => openai.models.list());
    const ids: string[] = [];
    for (const _time of [1, 2]) for await (const { id } of await reads.find()) ids.push(id);
    expect([ids, reads.runs, logs.at('warn')]).toEqual([['small', 'small'], 1, []]);
  });
});

describe('MikroORM', () => {
  it.each<[string, (author: Author) => unknown, number]>([
    ['an entity', (author) => author, 1],
    ['an entity in a list in a field', (author) => ({ items: [author] }), 1],
    ['a collection', (author) => author.books, 1],
    ["an entity's plain data", (author) => wrap(author).toObject(), 0],
  ])('%s is kept, with a warning only if it is managed', async (_, pick, warnings) => {
    const { orm, em } = await startMikroOrm();
    await em.insert(Author, { id: 1, name: 'Jane', email: 'jane@example.com' });
    const { reads, logs } = await cached(async () => pick(await orm.em.fork().findOneOrFail(Author, 1)));
    for (const key of [1, 1, 2]) await reads.find(key);
    expect(reads.runs).toBe(2);
    expect(logs.at('warn')).toEqual(
      Array(warnings).fill(expect.stringMatching(/Reads#find.*MikroORM.*lost/)),
    );
  });
});

it("Sequelize's operators are part of a key", async () => {
  const { User } = await startSequelize();
  await User.bulkCreate([{ email: 'a' }, { email: 'b' }, { email: 'c' }]);
  const { reads } = await cached((where) => User.count({ where }));
  const count = (operator) => reads.find({ id: { [operator]: 1 } });
  expect([await count(Op.gt), await count(Op.lt), await count(Op.gt), reads.runs]).toEqual([2, 0, 2, 2]);
  await reads.update({ id: { [Op.gt]: '1' } });
  expect([await count(Op.gt), await count(Op.lt), reads.runs]).toEqual([2, 0, 3]);
  await expect(count(Symbol('gt'))).rejects.toThrow(/symbol.*"key"/);
});
