import { expect, it } from '@jest/globals';
import { Controller, ForbiddenException, Get, Injectable } from '@nestjs/common';
import { initTRPC, TRPCError } from '@trpc/server';
import { createExpressMiddleware } from '@trpc/server/adapters/express';
import { initContract } from '@ts-rest/core';
import { tsRestHandler, TsRestHandler } from '@ts-rest/nest';
import { Advise, Auditable, TimeLimited } from 'nestjs-advisor';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { serve } from './support/app';

it('warns once of each advised ts-rest route, and of no other method', async () => {
  const c = initContract();
  const route = (path: string) => ({ method: 'GET' as const, path, responses: { 200: c.type<string>() } });
  const [one, plain] = [route('/one'), route('/plain')];
  const many = c.router({ first: route('/first'), second: route('/second') });
  const answer = async () => ({ status: 200 as const, body: 'fine' });

  @Injectable()
  class Factory {
    @Auditable() make() {
      return answer;
    }
  }
  @Controller()
  class Routes {
    @TsRestHandler(one) @Auditable() async one() {
      return tsRestHandler(one, () => Promise.reject(new ForbiddenException()));
    }
    @TsRestHandler(plain) @Auditable() plain() {
      return tsRestHandler(plain, answer);
    }
    @TsRestHandler(many) @Auditable() async many() {
      return tsRestHandler(many, { first: answer, second: answer });
    }
    @Get('ordinary') @Auditable() async ordinary() {
      return { id: 1 };
    }
  }
  const { app, url, logs } = await serve([Factory], { controllers: [Routes] });
  app.get(Factory).make();
  const statuses: number[] = [];
  for (const path of ['one', 'one', 'plain', 'first', 'second', 'ordinary']) {
    statuses.push((await fetch(`${url}/${path}`)).status);
  }
  expect(statuses).toEqual([403, 403, 200, 200, 200, 200]);
  expect(logs.at('warn')).toEqual(
    ['one', 'plain', 'many'].map((name) =>
      expect.stringMatching(`^Routes#${name}\\w* returns a function.*Put the advice on the service`),
    ),
  );
});

it("the docs' lines keep names and causes from a tRPC client", async () => {
  const page = readFileSync(join(__dirname, '../../docs/errors.md'), 'utf8');
  const [, lines] = /### tRPC.*?```js\n(.*?)```/s.exec(page)!;
  const documented = new Function('initTRPC', `${lines} return t;`)(initTRPC);

  @Injectable()
  class Broken {
    before() {
      throw new Error('Secret cause');
    }
  }
  @Injectable()
  class SecretService {
    @Advise(Broken) async hook() {}
    @TimeLimited({ ms: 5 }) async slow() {
      await new Promise(() => {});
    }
  }
  const configure = (app) => {
    for (const [path, t] of Object.entries({ documented, bare: initTRPC.create() })) {
      const router = t.router({
        hook: t.procedure.query(() => app.get(SecretService).hook()),
        slow: t.procedure.query(() => app.get(SecretService).slow()),
        missing: t.procedure.query(() =>
          Promise.reject(new TRPCError({ code: 'NOT_FOUND', message: 'No item' })),
        ),
      });
      app.use(`/${path}`, createExpressMiddleware({ router }));
    }
  };
  const { url } = await serve([Broken, SecretService], { configure });
  const ask = async (path) => (await fetch(`${url}/${path}`)).text();
  for (const name of ['hook', 'slow']) {
    expect(await ask(`bare/${name}`)).toContain('SecretService');
    const body = await ask(`documented/${name}`);
    expect(body).toContain('Internal server error');
    expect(body).not.toMatch(/Secret|\.ts/);
  }
  expect(await ask('documented/missing')).toContain('No item');
});
