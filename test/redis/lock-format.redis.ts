// Locks on Redis are a stored format: see docs/stored-formats.md. A failure here means that two releases could overlap.
import { afterAll, describe, expect, it } from '@jest/globals';
import { fork } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { closeLater, sleep } from '../support/app.js';
import { makeBuilds } from './support/builds.js';
import { startRedis } from './support/processes.js';

const FIRST_RELEASE = 'f0ea6c1';
const builds = makeBuilds([FIRST_RELEASE]);
afterAll(builds.remove);

const FIRST_METHODS = ['plain', 'byKey', 'named', 'namedByKey', 'namedByDto'];
const RELEASED = { build: builds.released[FIRST_RELEASE], methods: FIRST_METHODS };
const CURRENT = { build: builds.current, methods: [...FIRST_METHODS, 'namedByKeys', 'namedAtLeast'] };

/** Starts lock-format-process.js, which takes one command at a time. */
async function startReplica(options: object) {
  const program = fileURLToPath(new URL('support/lock-format-process.js', import.meta.url));
  const child = fork(program, [JSON.stringify(options)], { execArgv: [], serialization: 'advanced' });
  const exit = once(child, 'exit');
  const kill = () => child.kill('SIGKILL') && exit;
  closeLater({ close: kill });
  const answer = () =>
    Promise.race([once(child, 'message').then(([said]) => said), exit.then(() => 'exited')]);
  const send = (command: string) => (method?: string, key?: unknown) => {
    child.send({ command, method, key });
    return answer();
  };
  expect(await answer()).toBe('ready');
  return { run: send('run'), hold: send('hold'), finish: send('finish'), kill };
}

async function startBoth(keyPrefix?: string) {
  const redis = await startRedis();
  const [released, current] = await Promise.all(
    [RELEASED, CURRENT].map((options) => startReplica({ ...options, port: redis.port, keyPrefix })),
  );
  return { redis, released, current };
}

const redisKeyOf = (text: string) =>
  `mutex:nestjs-advisor:${createHash('sha256').update(text).digest('hex')}`;

/** A method of lock-format-process.js, its key, and the text that is hashed. */
const LOCKS: [method: string, key: unknown, text: string][] = [
  ['plain', undefined, '["Bank#plain"]'],
  ['byKey', 7, '["Bank#byKey",[7]]'],
  ['named', undefined, '["accounts"]'],
  ['namedByKey', 7, '["accounts",[7]]'],
  ['namedByKey', '7', '["accounts",[7]]'],
  ['namedByKey', 7n, '["accounts",[7]]'],
  ['namedByKey', [7], '["accounts",[7]]'],
  ['namedByKey', [[7], undefined], '["accounts",[7]]'],
  ['namedByKey', '07', '["accounts",["07"]]'],
  ['namedByKey', -0, '["accounts",[0]]'],
  ['namedByKey', 9007199254740993n, '["accounts",["9007199254740993"]]'],
  ['namedByKey', 'Zoë "Z"', '["accounts",["Zoë \\"Z\\""]]'],
  ['namedByKey', null, '["accounts",[null]]'],
  ['namedByKey', true, '["accounts",[true]]'],
  ['namedByKey', [], '["accounts",[]]'],
  ['namedByKey', ['eu', '7'], '["accounts",["eu",7]]'],
  ['namedByKey', ['eu', [1, 2]], '["accounts",["eu",["Array",1,2]]]'],
  ['namedByKey', [undefined, 7], '["accounts",[["undefined"],7]]'],
  ['namedByKey', { to: 2, from: '1' }, '["accounts",[["Object","from",1,"to",2]]]'],
  ['namedByDto', { to: 2, from: 1, note: undefined }, '["accounts",[["Object","from",1,"to",2]]]'],
  [
    'namedByKey',
    { a: { ids: ['1'] }, B: 1 },
    '["accounts",[["Object","B",1,"a",["Object","ids",["Array",1]]]]]',
  ],
  ['namedByKey', new Date(1000), '["accounts",[["Date",1000]]]'],
  ['namedByKey', Buffer.from('id'), '["accounts",[["Buffer","aWQ="]]]'],
  ['namedByKey', new Set(['2', 1]), '["accounts",[["Set","2",1]]]'],
  ['namedByKey', new Map([['a', 1]]), '["accounts",[["Map","a",1]]]'],
];

describe(`this release and ${FIRST_RELEASE}, on one Redis`, () => {
  it.each(['', 'billing:'])(
    'exclude each other under the pinned keys, with keyPrefix "%s"',
    async (prefix) => {
      const { redis, released, current } = await startBoth(prefix);
      for (const [method, key, text] of LOCKS) {
        for (const [holder, other] of [
          [released, current],
          [current, released],
        ]) {
          const steps = [
            await holder.hold(method, key),
            redis.command('keys', '*'),
            await other.run(method, key),
          ];
          steps.push(await holder.finish(), await other.run(method, key));
          expect([text, ...steps]).toEqual([
            text,
            'holding',
            prefix + redisKeyOf(text),
            'skipped',
            'ran',
            'ran',
          ]);
        }
      }
      expect(redis.command('dbsize')).toBe('0');
    },
  );

  it("store a holder's id under a lease, renew it, and leave another's alone", async () => {
    const { redis, released, current } = await startBoth();
    const holders = [
      { app: released, id: 1, key: redisKeyOf('["accounts",[1]]') },
      { app: current, id: 2, key: redisKeyOf('["accounts",[2]]') },
    ];
    const check = async ({ app, id, key }) => {
      await app.hold('namedByKey', id);
      const expiry = () => Number(redis.command('pexpiretime', key));
      const firstExpiry = expiry();
      expect(redis.command('get', key)).toMatch(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/);
      while (expiry() === firstExpiry) await sleep(100);
      expect(expiry()).toBeGreaterThan(firstExpiry);
      expect(Number(redis.command('pttl', key))).toBeLessThanOrEqual(10_000);
      redis.command('set', key, 'another');
      await app.finish();
      expect(redis.command('get', key)).toBe('another');
    };
    await Promise.all(holders.map(check));
  });

  it('exclude each other when this one lists the key in keys', async () => {
    const { redis, released, current } = await startBoth();
    const keys = [7, ['eu', 7], { to: 2, from: 1 }];
    expect(await current.hold('namedByKeys', keys)).toBe('holding');
    expect(redis.command('dbsize')).toBe('3');
    for (const key of keys) expect(await released.run('namedByKey', key)).toBe('skipped');
    expect(await released.run('namedByKey', 8)).toBe('ran');
    await current.finish();

    for (const key of keys) {
      expect(await released.hold('namedByKey', key)).toBe('holding');
      expect(await current.run('namedByKeys', keys)).toBe('skipped');
      await released.finish();
      // The keys that were taken before the refusal are given back in the background.
      while (redis.command('dbsize') !== '0') await sleep(10);
    }
    expect(await current.run('namedByKeys', keys)).toBe('ran');
  });

  it('exclude each other with minHoldMs, even once its process is dead', async () => {
    const { redis, released, current } = await startBoth();
    await released.hold('named');
    expect(await current.run('namedAtLeast')).toBe('skipped');
    await released.finish();

    const key = redisKeyOf('["accounts"]');
    expect(await current.run('namedAtLeast')).toBe('ran');
    expect(await released.run('named')).toBe('skipped');
    while (Number(redis.command('pttl', key)) <= 10_000) await sleep(10);
    await current.kill();
    expect(await released.run('named')).toBe('skipped');
    expect(redis.command('keys', '*')).toBe(key);
    expect(Number(redis.command('pttl', key))).toBeLessThanOrEqual(600_000);
  });
});

it('the docs give the pinned texts, and the key of one', () => {
  const section = readFileSync('docs/stored-formats.md', 'utf8').split('## Locks on Redis')[1];
  const texts = [...section.matchAll(/`(\["(?:accounts|Bank#).*?)`/g)].map(([, text]) => text);
  expect(texts.length).toBeGreaterThan(5);
  expect(LOCKS.map(([, , text]) => text)).toEqual(expect.arrayContaining(texts));
  expect(section).toContain(redisKeyOf('["accounts",[7]]'));
});
