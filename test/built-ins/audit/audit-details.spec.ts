import { expect, it } from '@jest/globals';
import { Auditable, AuditSink } from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { NEVER } from 'rxjs';
import { bootWith, fail, rejectionOf } from '../../support/app.js';

async function auditedWith(details) {
  class Users {
    @Auditable({ details })
    add(password: string, work: () => any) {
      return work();
    }
  }
  const records: any[] = [];
  const sink = { provide: AuditSink, useValue: { write: (record) => void records.push(record) } };
  const { it: users, logs } = await bootWith(Users, [sink]);
  return { add: (work) => users.add('hunter2-hunter2', work), records, logs };
}

it("details get the result, the error or neither, in the call's context", async () => {
  const request = new AsyncLocalStorage();
  const { add, records } = await auditedWith((call, { result, error }) => ({
    of: `${call.methodName} ${request.getStore()}`,
    id: result?.id,
    why: error?.message,
  }));
  await request.run('r1', () => add(async () => ({ id: 7 })));
  await request.run('r2', () => rejectionOf(add(async () => fail())));
  request
    .run('r3', () => add(() => NEVER))
    .subscribe()
    .unsubscribe();
  expect(records.map(({ details }) => details)).toEqual([
    { of: 'add r1', id: 7 },
    { of: 'add r2', why: 'boom' },
    { of: 'add r3' },
  ]);
});

it('details are masked and cut as the arguments are', async () => {
  const { add, records } = await auditedWith(({ args }) => ({
    apiKey: 'abc',
    note: `was ${args[0]}`,
    long: 'so '.repeat(10_000),
  }));
  add(() => 1);
  const { apiKey, note, long } = records[0].details;
  expect([apiKey, note]).toEqual([records[0].args[0], `was ${records[0].args[0]}`]);
  expect(note).not.toContain('hunter2');
  expect(long.length).toBeLessThan(10_100);
});

it.each([
  ['give undefined', () => undefined, []],
  ['throw', () => fail(), ['boom']],
  ['give a promise', () => Promise.reject(new Error('late')), ['returned a promise']],
])('the record is written without details that %s', async (_, details, logged) => {
  const { add, records, logs } = await auditedWith(details);
  expect(add(() => 1)).toBe(1);
  expect(records.map((record) => [record.outcome, 'details' in record])).toEqual([['success', false]]);
  expect(logs.at('error')).toEqual(logged.map((text) => expect.stringContaining(text)));
});

it('an async function for details fails the bootstrap', async () => {
  await expect(auditedWith(async () => 1)).rejects.toThrow(/details/);
});
