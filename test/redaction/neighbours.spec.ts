import { describe, expect, it } from '@jest/globals';
import { Loggable } from 'nestjs-advisor';
import { bootWith } from '../support/app.js';
import { watched } from '../support/logging.js';

describe("a value that only looks like a secret's name costs a record no facts", () => {
  it.each(
    [
      ['credit_card', 4999],
      ['credit_card', 'EUR'],
      ['credit_card', { amount: 4999, currency: 'EUR' }],
      ['token', 1500],
      ['password', { userId: 'u-17' }],
      ['password-reset', 'jane@example.com'],
      [{ type: 'credit_card', value: 4999 }],
      [{ type: 'password_reset', to: 'jane@example.com' }],
      [{ type: 'api_key', value: { createdBy: 'jane' } }],
      [{ name: 'Chocolate cookie', value: 250 }],
      [[['credit_card', 4999]]],
      [['credit_card', 'paypal']],
      [['password', 'email']],
      [['password', 'lastLogin', 'address']],
      ['{"name":"credit_card","value":4999}'],
      ['select id, password from users where email = $1', ['jane@example.com']],
    ].map((args) => [args]) as unknown[][][],
  )('%j', async (args) => {
    const { record, lines } = (await watched()).given(...args);
    expect(record.args).toEqual(args);
    expect(lines[0]).not.toContain('REDACTED');
  });

  it("goes by the parameters' names", async () => {
    @Loggable({ result: true })
    class Shop {
      pay(_method, _amount) {
        return { id: 'ch_1' };
      }
      signIn(_strategy, _userId) {}
      setPassword(_email, _value) {}
      put(_key, _value) {}
      get(_key) {
        return { of: 'hunter2' };
      }
    }
    const { it: shop, logs } = await bootWith(Shop);
    shop.pay('credit_card', '49.99');
    shop.signIn('password', 4711);
    shop.setPassword('jane@example.com', 'hunter2');
    shop.put('api_key', { of: 'hunter2' });
    shop.put('smtp.password', 'p@ss.word');
    shop.get('db.credentials');
    expect(logs.matching(/^Result/).map((line) => line.split('#')[1])).toEqual([
      'pay("credit_card", "49.99") => { id: "ch_1" }',
      'signIn("password", 4711) => undefined',
      'setPassword("jane@example.com", [REDACTED]) => undefined',
      'put("api_key", [REDACTED]) => undefined',
      'put("smtp.password", [REDACTED]) => undefined',
      'get("db.credentials") => [REDACTED]',
    ]);
  });
});

describe('a secret beside its name is still masked', () => {
  it.each(
    [
      ['pin', 482913],
      ['mfa_code', 482913],
      ['password', 482913],
      ['credit_card', 4829130000000000],
      ['credit_card', { number: '482913' }],
      ['credit_card_number', 482913],
      ['password', 'swordfish'],
      [{ type: 'password', value: 'swordfish' }],
      [{ name: 'pin', value: 482913 }],
      [['password', 'swordfish']],
      [['Host', 'shop', 'Authorization', 'swordfish']],
      ['{"name":"pin","value":482913}'],
    ].map((args) => [args]) as unknown[][][],
  )('%j', async (args) => {
    expect((await watched()).given(...args).everything).not.toMatch(/482913|swordfish/);
  });
});

describe('SQL', () => {
  it.each([
    "insert into users (name, reset_token) values ('ann', '§')",
    `INSERT INTO "public"."users" ("pin", "name") VALUES (§1, 'ann'), ('§', lower('bob')) RETURNING "id"`,
    "insert into users(name,password) values(concat('a','b'),crypt('§'))",
    "insert into `users` (`name`, `otp`) select 'ann' as `name`, '§' as `otp` union all select 'bob', '§'",
    "insert into users (otp, name) values ('§', 'ann') on conflict (name) do update set name = 'bob'",
    "insert into sessions (id, email) values ('§', 'ann')",
    "insert into api_keys values ('§')",
    "select * from users where name = 'ann' and token not in ('§', '§') or pin like E'§' limit 1000",
    "delete from users where name = 'ann' and token <> '§'::text",
    "select set_password('§') from users u where '§' = u.token and name = 'ann'",
    "Duplicate entry '§' for key 'users.reset_token'",
    'Key (token, tenant)=(§) already exists.',
    'null value in column "name" - Failing row contains (§',
  ])('%s', async (template) => {
    const text = template.replaceAll('§1', '482913').replaceAll('§', 'hunter2');
    const { record } = (await watched()).throwing(new Error(text));
    expect(record.error.message).toBe(template.replace(/§1?/g, '[REDACTED]'));
  });

  it.each([
    "insert into users (name, otp) values ('O''Neil', 'it''s hunter2')",
    "insert into users (name, otp) values ('O\\'Neil', 'it\\'s hunter2')",
    "insert into users (name, otp) values ('C:\\', 'hunter2')",
    "update users set password = case when (id = 1) then 'hunter2' else 'x-hunter2' end",
    `insert into users (otp) values ('${'hunter2'.repeat(500)}')`,
  ])('hides the secret in statement %#', async (text) => {
    expect((await watched()).throwing(new Error(text)).everything).not.toContain('hunter2');
  });

  it.each([
    "insert into users (name, max_tokens) values ('ann', 4096)",
    "select password from users where email = 'jane@example.com' order by token limit 1000",
    "Duplicate entry 'jane@example.com' for key 'User_email_key'",
    'Key (tenant, email)=(7, jane@example.com) already exists.',
  ])('keeps %s', async (text) => {
    expect((await watched()).throwing(new Error(text)).record.error.message).toBe(text);
  });

  it.each([
    'insert into users (email, pin, password) values (?, ?, ?)',
    'select 1 from users where password like $3 and pin in ($2) and email = $1',
  ])('masks each bound value by its column in %s', async (query) => {
    const { record } = (await watched()).given(query, ['jane@example.com', 482913, 'hunter2']);
    expect(record.args[1]).toEqual(['jane@example.com', '[REDACTED]', '[REDACTED]']);
  });

  it('masks text that a query for a secret returns', async () => {
    const { returning } = await watched();
    expect(returning('hunter2', 'select password from users where id = ?', 7).outcome).toBe('[REDACTED]');
  });
});

describe('a query object', () => {
  const sql = 'update users set cvv = ?, password = ? where id = ?';
  const shapes: ((values: unknown[]) => unknown[])[] = [
    (values) => [{ text: 'update users set cvv = $1, password = $2 where id = $3', values }],
    (values) => [{ sql, values }],
    (values) => [{ sql }, values],
    (bindings) => [{ bindings, sql }],
    (params) => [{ sql, params }],
    (args) => [[{ sql, args }]],
    (values) => [{ query: sql, values }],
    (replacements) => [sql, { replacements }],
  ];

  it.each(shapes)('has each bound value masked by its column, in shape %#', async (shape) => {
    const { record, everything } = (await watched()).throwing(
      new Error('Refused hunter2'),
      ...shape(['123', 'hunter2', 7]),
    );
    expect(record.args).toEqual(shape(['[REDACTED]', '[REDACTED]', 7]));
    expect(everything).not.toContain('hunter2');
  });

  it('has a single value masked, and a syntax tree that repeats a secret', async () => {
    const { given } = await watched();
    expect(given({ sql, values: '123' }).record.args).toEqual([{ sql, values: '[REDACTED]' }]);
    expect(given({ query: { value: '123' }, sql, parameters: ['123'] }).record.args).toEqual([
      { query: '[REDACTED]', sql, parameters: ['[REDACTED]'] },
    ]);
  });

  it('is kept whole if it binds no secret', async () => {
    const query = {
      query: { value: 'ann' },
      sql: 'select password from users where name = ?',
      values: ['ann'],
    };
    expect((await watched()).given(query).record.args).toEqual([query]);
  });
});

describe('the message of an error', () => {
  const messageOf = async (error) => (await watched()).throwing(error).record.error.message;

  it.each([
    'Invalid token: expired at 10:00 for user 7',
    'Invalid token: jwt malformed',
    'Failed to reset password: user 7 not found',
    'Could not refresh token: connect ECONNREFUSED 127.0.0.1:1',
    "Access denied for user 'app'@'h' (using password: YES)",
  ])('keeps %s', async (text) => {
    expect(await messageOf(new Error(text))).toBe(text);
  });

  it.each([
    ['Wrong password: swordfish', 'Wrong password: [REDACTED]'],
    ['Wrong password: expired.123', 'Wrong password: [REDACTED]'],
    ['Wrong password: user', 'Wrong password: [REDACTED]'],
    ['db:\n  password: not my dog', 'db:\n  password: [REDACTED]'],
    ['Bad token: stale. A stale one', 'Bad token: [REDACTED] A stale one'],
  ])('masks %j', async (text, masked) => {
    expect(await messageOf(new Error(text))).toBe(masked);
  });

  it.each([
    [undefined, 'Path `password` is required.', 'Path `password` is required.'],
    ['abc', 'Path `password` (`abc`) is too short.', '[REDACTED]'],
  ])("keeps a validator's words if a secret field was %s", async (value, message, shown) => {
    const password = Object.assign(new Error(message), { kind: 'required', path: 'password', value });
    const start = 'User validation failed: email: Path `email` is required., password: ';
    const error = Object.assign(new Error(start + message), { errors: { password } });
    expect(await messageOf(error)).toBe(start + shown);
  });
});

it("a pipe's value and result go by the name in its metadata", async () => {
  class Trim {
    @Loggable({ result: true })
    transform(value, _metadata) {
      return value.trim();
    }
  }
  const { it: pipe, logs } = await bootWith(Trim);
  pipe.transform(' hunter2secret ', { type: 'body', data: 'password' });
  pipe.transform(' Oslo ', { type: 'query', data: 'city' });
  expect(logs.matching(/hunter2/)).toEqual([]);
  expect(logs.matching(/Oslo/)).toHaveLength(2);
});
