import { describe, expect, it } from '@jest/globals';
import { Advise, Loggable, Retryable, TimeLimited } from 'nestjs-advisor';
import { adviceWith, bootWith, fail, rejectionOf, sleep, thrownBy, until } from '../support/app.js';
import { watched } from '../support/logging.js';

const JWT = 'eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.hunter2hunter2';

describe('names', () => {
  it.each(
    `OTPCode mfaCode masterKey twoFactorCode 2faCode recoveryCodes stripeKey APIKey apiKeys licensekey dbpassword
    PaSsWoRd PHPSESSID connect.sid _csrf x-hub-signature seedPhrase code_verifier SAMLResponse sentryDsn ccNumber
    socialSecurityNumber secretArn tokensByType passwordHash passwordResetUrl session_id authHeader
    dbpass userpwd pincode cvn accountNumber routingNumber taxId pfx keyPem authUserPassword JWT_SECRET_USER secretId`.split(
      /\s+/,
    ),
  )('%s is secret', async (key) => {
    const { given } = await watched();
    expect(given({ [key]: 'hunter2' }, `a=1&${key}=swordfish`).everything).not.toMatch(/hunter2|swordfish/);
  });

  it.each([
    [{ card: { number: '1111', brand: 'visa' } }, '{ card: { number: [REDACTED], brand: "visa" } }'],
    [{ 'card.number': 1111 }, '{ "card.number": [REDACTED] }'],
    [{ session: { id: 'abcd', user: { id: 7 } } }, '{ session: { id: [REDACTED], user: { id: 7 } } }'],
    [
      new (class CardDto {
        number = '1111';
      })(),
      'CardDto { number: [REDACTED] }',
    ],
    [
      new (class Password {
        value = 'abcd';
      })(),
      'Password { value: [REDACTED] }',
    ],
    [
      { otp: 123456, token: 654321, signatures: ['abcd'] },
      '{ otp: [REDACTED], token: [REDACTED], signatures: [[REDACTED]] }',
    ],
    [{ tokens: ['abcd'], auth: { user: 'jane' } }, '{ tokens: [REDACTED], auth: [REDACTED] }'],
    [[['auth', 'letmein']], '[["auth", [REDACTED]]]'],
    [['Host', 'shop', 'auth', 'a:b'], '["Host", "shop", "auth", [REDACTED]]'],
  ])('%j is masked by its place', async (value, shown) => {
    expect((await watched()).given(value).args).toBe(shown);
  });

  it.each([
    { maxTokens: 4096, promptTokens: 12, tokenCount: 3, tokenType: 'access' },
    { secretary: 'Jane', tokenizer: 'bpe', author: 'Jane', passenger: 'John', passwordless: 'on' },
    { authProvider: 'google', passwordChangedAt: '2020-01-01', cookieName: 'visit' },
    { hasPassword: true, token: null },
    { authUser: { id: 7 }, authUserId: 'u7', apiKeyId: 3, tokenEndpoint: 'https://a.example', passRate: 0.9 },
    { roleKey: 'editor', templateKey: 'welcome', bypass: 'cache', compass: 'north' },
    'password:\nname: Jane',
    'Error: no token:\n    at run (a.js:1:1)',
    'docker run -u 1000:1000 app',
    {
      key: 'a',
      cacheKey: 'b',
      idempotencyKey: 'c',
      publicKey: 'd',
      code: 'SALE',
      countryCode: 'DE',
      number: 5,
    },
    { sessionTitle: 'Intro', address: { number: 5 }, order: { id: 'A-1' } },
    ['auth', 'billing'],
    'maxTokens=100&token=null&hasPassword=true',
    'https://auth.example.com:8443/a?email=jane@example.com',
    'http://auth:3000/x at 2020-01-01T10:00:00Z',
    'TokenExpiredError: jwt expired',
    'eyJpZCI6NDIsIm9mZnNldCI6MTB9 Basic subscription 1700000000000000',
  ])('%j is harmless', async (value) => {
    const { args, record } = (await watched()).given(value);
    expect(args).not.toContain('REDACTED');
    expect(record.args).toEqual([value]);
  });

  it("go by a parameter's name, its method's and its class's, and by the argument's type", async () => {
    @Loggable({ result: true })
    class MfaService {
      verify(_userId, _code) {}
      hashPassword(_plain) {}
      complete(_maxTokens, _token) {}
      generateOtp() {
        return 123456;
      }
      generateRecoveryCodes() {
        return ['abcd'];
      }
      findByToken() {
        return { id: 7 };
      }
    }
    const { it: mfa, logs } = await bootWith(MfaService);
    void [mfa.verify(7, '123456'), mfa.hashPassword('abcd'), mfa.complete(50, undefined)];
    void [mfa.generateOtp(), mfa.generateRecoveryCodes(), mfa.findByToken()];
    expect(logs.matching(/^Result/).map((line) => line.split('#')[1])).toEqual([
      'verify(7, [REDACTED]) => undefined',
      'hashPassword([REDACTED]) => undefined',
      'complete(50, undefined) => undefined',
      'generateOtp() => [REDACTED]',
      'generateRecoveryCodes() => [[REDACTED]]',
      'findByToken() => { id: 7 }',
    ]);
  });
});

describe('a setter of a secret', () => {
  it('shows whose secret it sets', async () => {
    @Loggable()
    class Users {
      setPassword(_userId, _to) {}
      setSessionId(_id) {}
    }
    const { it: users, logs } = await bootWith(Users);
    void [users.setPassword('u-17', 'hunter2'), users.setSessionId('hunter2')];
    expect(logs.matching(/^Called/)).toEqual([
      'Called: Users#setPassword("u-17", [REDACTED])',
      'Called: Users#setSessionId([REDACTED])',
    ]);
  });
});

describe('a secret apart from its label', () => {
  it.each([
    ['--password hunter2 kept'],
    ['curl -u admin:hunter2 kept'],
    ['{"password":\n  "hunter2", "a": "kept"}'],
    ['password:\n  hunter2\na: kept'],
    ['password: |\n  first\n\n  hunter2\na: kept'],
    ['- name: DB_PASSWORD\n  value: hunter2\n- name: kept'],
    ['<input name="password" value="hunter2" id="kept">'],
    [['-v', '--password', 'hunter2', 'kept']],
    [{ label: 'API Key', value: 'hunter2', note: 'kept' }],
  ])('is masked in %j', async (value) => {
    const { everything } = (await watched()).given(value);
    expect(everything).not.toContain('hunter2');
    expect(everything).toContain('kept');
  });

  it('is masked among the values of a query that names one', async () => {
    const { given } = await watched();
    const insert = (column) => given(`INSERT INTO users (id, ${column}) VALUES ($1, $2)`, [7, 'hunter2']);
    expect(insert('password_hash').record.args[1]).toEqual([7, '[REDACTED]']);
    expect(insert('nickname').record.args[1]).toEqual([7, 'hunter2']);
  });
});

describe("a value that is a secret's name", () => {
  it('makes the result secret, and the argument after it', async () => {
    const { returning } = await watched();
    expect(returning('hunter2', 'auth.secret').outcome).toBe('[REDACTED]');
    expect(returning(undefined, 'DB_PASSWORD', 'hunter2', 60).args).toBe('"DB_PASSWORD", [REDACTED], 60');
    expect(returning('15m', 'auth.jwt.expiresIn').outcome).toBe('"15m"');
    expect(returning(true, 'auth.login', { userId: 7 }).args).toBe('"auth.login", { userId: 7 }');
    expect(returning(true, 'token.refreshed', { userId: 7 }).args).toBe('"token.refreshed", { userId: 7 }');
    expect(returning(true, 'token.refreshed', 'hunter2').args).toBe('"token.refreshed", [REDACTED]');
  });

  it.each([
    { name: 'DB_PASSWORD', value: 'hunter2' },
    { Value: 'hunter2', Key: '/prod/api-key' },
    { field: 'password', oldValue: 'hunter2', newValue: 'hunter2' },
    '[{"name":"DB_PASSWORD","value":"hunter2"}]',
  ])('makes the value beside it secret in %j', async (value) => {
    const { everything } = (await watched()).given(value, { name: 'PORT', value: 'kept' });
    expect(everything).not.toContain('hunter2');
    expect(everything).toContain('kept');
  });
});

describe('a secret of the call', () => {
  it('is masked in the other arguments, before it and after it', async () => {
    const { args, record } = (await watched()).given(
      'sess-abc123',
      { token: 'abc123', pin: 4711 },
      { abc123: 4711 },
    );
    expect(args).toBe(
      '"sess-[REDACTED]", { token: [REDACTED], pin: [REDACTED] }, { "[REDACTED]": [REDACTED] }',
    );
    expect(JSON.stringify(record.args)).not.toMatch(/abc123|4711/);
    expect((await watched()).given('sess:abc123', { token: 'abc123' }).args).toBe(
      '"sess:[REDACTED]", { token: [REDACTED] }',
    );
  });

  it.each([
    ['in a URL', 'postgres://me:hunter2@db/x', 'hunter2'],
    ['behind a scheme', { authorization: 'Bearer hunter2' }, 'hunter2'],
    ['in a secret object', { credentials: { of: { db: 'hunter2' } } }, 'hunter2'],
    ['too deep to be shown', { a: { b: { c: { d: { e: { password: 'hunter2' } } } } } }, 'hunter2'],
    ['encoded', { password: 'hunter2 @' }, 'hunter2%20%40'],
    ['across a cut', { password: 'hunter2'.repeat(200) }, `${'-'.repeat(290)}${'hunter2'.repeat(200)}`],
  ])('is masked where it recurs when it is %s', async (_, holder, echo) => {
    const { throwing, returning } = await watched();
    expect(throwing(new Error(`No ${echo}`), echo, holder).everything).not.toContain('hunter2');
    expect(returning({ echo }, holder).everything).not.toContain('hunter2');
  });

  it.each([true, false])('is remembered when the method overwrites it (args: %s)', async (args) => {
    class Users {
      @Loggable({ args }) create(user) {
        const { password } = user;
        user.password = 'hashed';
        throw new Error(`${password} is too weak`);
      }
    }
    const { it: users, logs } = await bootWith(Users);
    thrownBy(() => users.create({ password: 'hunter2' }));
    expect(logs.at('error')[0]).toMatch(/=> Error: \[REDACTED\] is too weak$/);
  });

  it('is masked in one pass, which never masks a mask', async () => {
    const parts = Array.from({ length: 40 }, (_, index) => (index % 2 ? 'TED]' : '[RED'));
    const body = { password: { first: 'Invalid', ...parts } };
    const { outcome, record } = (await watched()).throwing(new Error('Invalid credentials'), body);
    expect([outcome, record.error.message]).toEqual([
      'Error: [REDACTED] credentials',
      '[REDACTED] credentials',
    ]);
  });
});

describe('text', () => {
  it.each([
    [`with ${JWT} in`, 'with [REDACTED] in'],
    ['a -----BEGIN RSA PRIVATE KEY-----\nhunter2\n-----END RSA PRIVATE KEY----- b', 'a [REDACTED] b'],
    ['$2b$10$hunter2hunter2hunter2./hunter2', '[REDACTED]'],
    ['$argon2id$v=19$m=65536,t=3,p=4$hunter2$hunter2', '[REDACTED]'],
    [`use ${'ghp_'}${'hunter2'.repeat(5)}`, 'use [REDACTED]'],
    ['paid by 4242 4242 4242 4242.', 'paid by [REDACTED].'],
    [
      'https://s3/a.png?X-Amz-Date=1&X-Amz-Signature=abc0',
      'https://s3/a.png?X-Amz-Date=1&X-Amz-Signature=[REDACTED]',
    ],
    ['https://blob/a?sv=1&sig=abc%2B&se=2', 'https://blob/a?sv=1&sig=[REDACTED]&se=2'],
    ['Authorization: Token hunter2 was sent', 'Authorization: [REDACTED] was sent'],
    ['Authorization: Digest username="a", response="hunter2"\nHost: b', 'Authorization: [REDACTED]\nHost: b'],
    ['sent Basic amFuZTpodW50ZXIy', 'sent Basic [REDACTED]'],
    ['user[password]=hunter2&user[name]=b', 'user[password]=[REDACTED]&user[name]=b'],
    ['user%5Bpassword%5D=hunter2&card[number]=1', 'user%5Bpassword%5D=[REDACTED]&card[number]=[REDACTED]'],
    ['next=%2F%3Ftoken%3Dhunter2', 'next=%2F%3Ftoken%3D[REDACTED]'],
    ['{"password":"a\\"hunter2\\\\","b":1}', '{"password":[REDACTED],"b":1}'],
    ['{"tokens": ["a]", "hunter2"], "b":1}', '{"tokens": [REDACTED], "b":1}'],
    [
      JSON.stringify({ body: JSON.stringify({ pin: 'a"hunter2', b: 1 }) }),
      '{"body":"{\\"pin\\":[REDACTED],\\"b\\":1}"}',
    ],
    ['{"session":{"user":"a","token":"hunter2"}}', '{"session":{"user":"a","token":[REDACTED]}}'],
    ['postgres://me:p@ss/hunter2@db/x', 'postgres://me:[REDACTED]@db/x'],
    ['smtp://me@mail.test:hunter2@mail.test', 'smtp://me@mail.test:[REDACTED]@mail.test'],
    ['Server=db;Password=a,b;hunter2;Port=1', 'Server=db;Password=[REDACTED];Port=1'],
    ['db:\n  password: correct hunter2 staple\n  port: 1', 'db:\n  password: [REDACTED]\n  port: 1'],
    ['<a><password>hunter2 b</password></a>', '<a><password>[REDACTED]</password></a>'],
    ['mysql --password hunter2 shop', 'mysql --password [REDACTED] shop'],
    ['Key (token)=(hunter2) already exists', 'Key (token)=[REDACTED] already exists'],
    ['Wrong API key: hunter2', 'Wrong API key: [REDACTED]'],
  ])('%s', async (text, masked) => {
    const { args, record } = (await watched()).given(text);
    expect([JSON.parse(args), record.args[0]]).toEqual([masked, masked]);
  });

  it.each([JWT, 'password="hunter2"', 'x://me:hunter2hunter2@db'])(
    '%s is masked wherever a cut falls',
    async (secret) => {
      const { given } = await watched();
      for (let length = 260; length < 301; length++) {
        expect(given(`${'. '.repeat(200).slice(0, length)} ${secret}`).args).not.toMatch(/hu|eyJ/);
      }
    },
  );

  it('is masked in all of a stack, whose frames stay as they are', async () => {
    const error = new Error('outer');
    const frame = '    at TokenService.verify (/app/auth/token.service.ts:10:5)';
    error.stack = `Error: outer\n${frame}\nCaused by: Error: password=hunter2 or swordfish\n${frame}`;
    expect((await watched()).throwing(error, { pin: 'swordfish' }).stack).toBe(
      `Error: outer\n${frame}\n  Caused by: Error: password=[REDACTED] or [REDACTED]\n${frame}`,
    );
  });
});

describe('options', () => {
  it('reveal shows what a name would mask, but not what is a secret by its shape', async () => {
    const { given } = await watched({ reveal: ['page_token', 'card.number'] });
    const { args, record } = given(
      { pageToken: 'abcd', card: { number: 1 }, token: 'efgh' },
      'pageToken=ijkl',
      { pageToken: JWT },
    );
    expect(args).toBe(
      '{ pageToken: "abcd", card: { number: 1 }, token: [REDACTED] }, "pageToken=ijkl", { pageToken: "[REDACTED]" }',
    );
    expect(record.args[0].pageToken).toBe('abcd');
  });

  it('redact masks a value of any type', async () => {
    const { args } = (await watched({ redact: ['born', 'isIll'] })).given({ born: new Date(0), isIll: true });
    expect(args).toBe('{ born: [REDACTED], isIll: [REDACTED] }');
  });

  it.each([/\w+@shop\.test/, /\w+@SHOP\.test/gi, /(\w+@shop\.test)?/y])(
    'redactPatterns masks %s everywhere',
    async (pattern) => {
      const { throwing } = await watched({ redactPatterns: [pattern] });
      const { args, everything } = throwing(new Error('No a@shop.test'), 'to b@shop.test, c@shop.test', {
        'd@shop.test': 1,
      });
      expect(args).toBe('"to [REDACTED], [REDACTED]", { "[REDACTED]": 1 }');
      expect(everything).not.toContain('shop.test');
    },
  );

  it.each([
    [{ reveal: 'token' }, /Service#run.*"reveal" must be a list/],
    [{ redactPatterns: ['a'] }, /"redactPatterns" must be a list, each item a RegExp/],
    [
      { formatters: [Date, String] },
      /"formatters" must be a list, each item a pair of a class and a synchronous function/,
    ],
    [{ formatters: [[Date, async () => 1]] }, /"formatters" must be/],
  ])('refuses %j at bootstrap', async (options, message) => {
    await expect(watched(options)).rejects.toThrow(message);
  });
});

it("the library's own lines are masked and bounded", async () => {
  const huge = () => fail(new Error(`token=hunter2 ${'€'.repeat(1e6)}`));
  const Faulty = adviceWith({ before: huge });
  class Service {
    @TimeLimited({ ms: 1 }) async late(password) {
      await sleep(20);
      throw new Error(`${password} ${'€'.repeat(1e6)}`);
    }
    @Retryable({ when: huge }) retried() {
      fail();
    }
    @Advise(Faulty, {}, { callbackErrors: 'log' }) hooked() {}
  }
  const { it: service, logs } = await bootWith(Service, [Faulty], { options: { onCallbackError: huge } });
  logs.entries.length = 0;
  await rejectionOf(service.late('hunter2'));
  thrownBy(() => service.retried());
  service.hooked();
  await until(() => logs.entries.length === 4);
  expect(JSON.stringify(logs.entries)).not.toContain('hunter2');
  expect(logs.matching(/errorId=/)).toHaveLength(2);
  for (const { message, rest } of logs.entries) {
    expect(Buffer.byteLength(message)).toBeLessThan(2100);
    expect(String(rest).length).toBeLessThan(10_000);
  }
});

describe('an object that an earlier call was given', () => {
  const deep = (inner) => ({ a: { b: { c: { d: { e: inner } } } } });
  class Card {}

  it.each([
    ['a new value', { token: 'other' }, (inner) => (inner.token = 'hunter2')],
    ['a new key', {}, (inner) => (inner.token = 'hunter2')],
    ['a renamed key', { note: 'hunter2' }, (inner) => delete inner.note && (inner.token = 'hunter2')],
    ['a new object', { of: {} }, (inner) => (inner.of = { token: 'hunter2' })],
    ['a new item', [], (inner) => inner.push('token=hunter2')],
    ['a new entry', new Map(), (inner) => inner.set('token', 'hunter2')],
    ['a new name beside a value', { value: 'hunter2', name: 'a' }, (inner) => (inner.name = 'token')],
    ['a new class', { number: 'hunter2' }, (inner) => Object.setPrototypeOf(inner, Card.prototype)],
  ])('is searched again after it gets %s', async (_, inner, change) => {
    const { given } = await watched();
    const context = deep(inner);
    expect(given('hunter2', context).args).toMatch(/^"hunter2"/);
    change(inner);
    for (const _ of [1, 2]) expect(given('hunter2', context).args).toMatch(/^"\[REDACTED\]"/);
  });

  it("masks neither a secret that it has lost, nor one of another call's", async () => {
    const { given } = await watched();
    const inner: any = { token: 'hunter2' };
    const context = deep(inner);
    given(context, { pin: 'swordfish' });
    expect(given('hunter2 swordfish', context).args).toMatch(/^"\[REDACTED\] swordfish"/);
    Object.defineProperty(inner, 'token', { get: fail });
    expect(given('hunter2', context).args).toMatch(/^"hunter2"/);
  });

  it("is searched by each method's own options", async () => {
    const context = deep({ born: 'hunter2' });
    expect((await watched()).given('hunter2', context).args).toMatch(/^"hunter2"/);
    expect((await watched({ redact: ['born'] })).given('hunter2', context).args).toMatch(/^"\[REDACTED\]"/);
  });

  it('is searched further when there is more room, and leaves room for other arguments', async () => {
    const { given } = await watched();
    const long = (last) => deep([...Array(150).fill('a'.repeat(15)), last]);
    const context = long({ token: 'hunter2' });
    expect(given('hunter2', context, long(0)).args).toMatch(/^"hunter2"/);
    expect(given('hunter2', context).args).toMatch(/^"\[REDACTED\]"/);
    expect(given('swordfish', context, deep({ pin: 'swordfish' })).args).toMatch(/^"\[REDACTED\]"/);
  });
});
