import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { Loggable } from 'nestjs-advisor';
import { bootWith } from '../support/app.js';
import { watched } from '../support/logging.js';

const SECRET = 'Zq8fK2mXv9LpR4tYw7NcB1hJd6GsA3eU';
const MASK = '[REDACTED]';

/** The secret must be gone from an argument, a result, a thrown value, JSON in a message, and a message that repeats it. */
async function expectHidden(value: unknown, secret = SECRET) {
  const { returning, throwing } = await watched();
  const calls = [
    returning(value, value),
    throwing(value),
    throwing(new Error(`Refused ${JSON.stringify(value)}`)),
    throwing(new Error(`Refused ${secret}`), { a: { b: { c: { d: { value } } } } }),
  ];
  for (const { everything } of calls) expect(everything).not.toContain(secret.slice(0, 20));
}

async function expectShown(...args: unknown[]) {
  const { record, lines } = (await watched()).given(...args);
  expect(record.args).toEqual(args);
  expect(lines[0]).not.toContain(MASK);
}

describe('an object whose shape says that it is a secret', () => {
  it.each([
    { kty: 'oct', k: SECRET },
    { Name: '/prod/db', Type: 'SecureString', Value: SECRET },
    { Value: SECRET, Type: 'SecureString' },
    { kind: 'Secret', metadata: { name: 'db' }, stringData: { url: SECRET } },
    { kind: 'Secret', data: { url: SECRET } },
    { data: { 'tls.crt': SECRET }, type: 'kubernetes.io/tls' },
    { stringData: { url: SECRET } },
    { sensitive: true, type: 'string', value: SECRET },
  ])('is masked whole: %j', async (value) => {
    const { args, record } = (await watched()).given(value);
    expect([args, record.args]).toEqual([MASK, [MASK]]);
    expect((await watched()).throwing(new Error(JSON.stringify(value))).everything).not.toContain(SECRET);
    expect((await watched()).throwing(new Error(`No ${SECRET}`), value).everything).not.toContain(SECRET);
  });

  it.each([
    ['RSA', () => generateKeyPairSync('rsa', { modulusLength: 1024 })],
    ['EC', () => generateKeyPairSync('ec', { namedCurve: 'P-256' })],
    ['Ed25519', () => generateKeyPairSync('ed25519')],
  ])('is a private %s key, and not its public half', async (_, generate) => {
    const { privateKey, publicKey } = generate();
    const key = privateKey.export({ format: 'jwk' });
    for (const member of [key.d, key.p, key.q, key.dp, key.dq, key.qi]) {
      if (member) await expectHidden({ keys: [key] }, member);
    }
    await expectShown({ ...publicKey.export({ format: 'jwk' }) });
  });

  it('is found in YAML', async () => {
    const yaml = `kind: Secret\nmetadata:\n  name: db\nstringData:\n  url: ${SECRET}\ntype: Opaque`;
    expect((await watched()).given(yaml).record.args).toEqual([
      `kind: Secret\nmetadata:\n  name: db\nstringData:${MASK}\ntype: Opaque`,
    ]);
  });

  it('does not hide its name elsewhere in the call, and yields to `reveal`', async () => {
    const parameter = { Name: '/prod/db', Type: 'SecureString', Value: SECRET };
    expect((await watched()).returning(parameter, '/prod/db').args).toBe('"/prod/db"');
    expect((await watched({ reveal: ['value'] })).given(parameter).record.args).toEqual([parameter]);
  });

  it.each([
    { Name: '/prod/host', Type: 'String', Value: 'db.internal' },
    { kind: 'ConfigMap', data: { host: 'db.internal' } },
    { sensitive: false, value: 'db.internal' },
    { d: 'M0 0L5 5', p: 2, q: 'shoes', k: 10 },
  ])('is not %j', (value) => expectShown(value));
});

describe('the code of an OAuth callback', () => {
  it.each([
    { code: SECRET, state: 'xyz' },
    { state: SECRET, code: 'abc' },
    { grant_type: 'authorization_code', code: SECRET },
    `code=${SECRET}&state=xyz`,
  ])('is masked in %j', (value) => expectHidden(value));

  it("is masked without a state, if it has the form of Google's", () => {
    const code = `4/0AX4XfWh${SECRET}x7Qe`;
    return expectHidden({ code, scope: 'email' }, code);
  });

  it('is masked as a parameter', async () => {
    class Connections {
      @Loggable() finish(_code, _state) {}
    }
    const { it: connections, logs } = await bootWith(Connections);
    void [connections.finish(SECRET, 'xyz'), connections.finish('CA', 'California')];
    expect(logs.matching(/^Called/)).toEqual([
      `Called: Connections#finish(${MASK}, "xyz")`,
      'Called: Connections#finish("CA", "California")',
    ]);
  });

  it.each([
    { code: 'ORD-2024-000123', state: 'awaiting_payment' },
    { code: 'ResourceNotFoundException', state: 'FAILED' },
    { code: 404, state: 'closed' },
    'code=SAVE10&state=active',
  ])('is not in %j', (value) => expectShown(value));

  it('does not hide a label from the search', () => expectHidden(`Got code: token: ${SECRET} state: new`));
});

describe('a token in a link', () => {
  it.each([
    'https://app.test/reset-password/§',
    'https://app.test/password/reset/§?lang=en',
    'https://app.test/accounts/reset/MTc/§/',
    'https://app.test/forgotPassword?t=§',
    '/verify-email/§',
    'Open https://app.test/invitations/§/accept today',
  ])('is masked in %s', async (template) => {
    const link = template.replace('§', SECRET);
    expect((await watched()).given(link).record.args).toEqual([template.replace('§', MASK)]);
    await expectHidden(link);
  });

  it.each([
    'https://app.test/help/reset-password/how-to-choose-a-new-one',
    'https://app.test/presets/3f2b8c1e-9d4a-4e6b-8a7c-5d1e2f3a4b5c',
    'https://app.test/orders/3f2b8c1e-9d4a-4e6b-8a7c-5d1e2f3a4b5c/confirm',
    '/app/src/password/password-reset.service.ts:12:5',
  ])('is not in %s', (link) => expectShown(link));
});

describe('SQL values that cannot be matched to their columns', () => {
  const row = ['jane@example.com', SECRET];
  const insert = 'insert into users (email, password)';
  const argumentsOfTag = (...args: unknown[]) => args;

  it.each(
    [
      [`${insert} values ?`, [[row, row]]],
      [`${insert} values (?)`, [row]],
      [`${insert} values (?, ?)`, [row, row]],
      [`${insert} values (?, ?)`, ...row],
      [`${insert} values ?`, ...row],
      [`${insert} values (:a, :b)`, { a: row[0], b: SECRET }],
      [`${insert} values (:a, :b)`, { replacements: { a: row[0], b: SECRET } }],
      [`${insert} select * from unnest($1::text[], $2::text[])`, [[row[0]], [SECRET]]],
      [{ sql: `${insert} values ?`, values: [[row]] }],
      [`${insert} values %L`, [row]],
      [{ strings: [`${insert} values (`, ', ', ')'], values: row }],
      argumentsOfTag`update users set seen = ${new Date()}, password = ${SECRET} where id = ${7}`,
      ['update ?? set password = ? where id = ?', ['users', SECRET, 7]],
      ['update users\n  set /* why? */ password = ?, name = ?', [SECRET, 'ann']],
      ['select 1 from users where (password, email) = (?, ?)', [SECRET, row[0]]],
      [`select 1 from users where (password, email) in (('${SECRET}', 'ann'))`],
    ].map((args) => [args]) as unknown[][][],
  )('are all masked if a column is secret: %j', async (args) => {
    expect((await watched()).throwing(new Error(`No ${SECRET}`), ...args).everything).not.toContain(SECRET);
  });

  it("are looked for without running a getter in a template's strings", async () => {
    let reads = 0;
    const strings = Object.defineProperty([`${insert} values (`], 1, { get: () => String(++reads) });
    (await watched()).given({ strings, values: [] });
    expect(reads).toBe(0);
  });

  it('are shown if no column is', () =>
    expectShown('insert into users (email, author) values ?', [[['a', 'b']]]));

  it.each([
    [
      { email: 'jane', password: SECRET },
      'password = :password where email = :email',
      { email: 'jane', password: MASK },
    ],
    [[SECRET, [1, 2]], 'password = ? where id in (?)', [MASK, [1, 2]]],
  ])('do not include %j', async (values, rest, shown) => {
    expect((await watched()).given(`update users set ${rest}`, values).record.args[1]).toEqual(shown);
  });
});

describe("a name that only resembles a secret's", () => {
  it.each([
    ...[
      'nextPageToken',
      'next_page_token',
      'pageToken',
      'NextToken',
      'NextContinuationToken',
      'nextSyncToken',
    ].map((name) => [name, SECRET]),
    ['tokenSymbol', 'USDC'],
    ['token_address', '0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48'],
    ['tokenDecimals', 6],
    ['pinColor', '#ff0000'],
    ['categoryKey', 'home-and-garden'],
    ['parentCategoryKey', 'shoes'],
    ['tenantKey', 'acme-eu-1'],
    ['workspace_key', 'design2024'],
  ])('is shown: %s', (name, value) => expectShown({ [name]: value }, `${name}=${value}`));

  it.each([
    ...'tenantKey tenantApiKey FB_PAGE_TOKEN pageAccessToken nextToken secretNextPageToken tokenAddressKey'
      .split(' ')
      .map((name) => [name, SECRET]),
    ['pageToken', `EAA${SECRET}${SECRET}`],
    ['TENANT_KEY', 'plum-tart'],
    ['stripeTenantKey', 'plum-tart'],
    ['currentKey', 'plum-tart'],
  ])('is not %s with %s', (name, value) => expectHidden({ [name]: value }, value));
});
