import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { watched } from '../support/logging.js';

const RUNS = { seed: 20_260, numRuns: 300 };
const MARK = 'Zq9Zq9';

/** What a parser of labels, quotes and masks could trip over. */
const FRAGMENTS = [
  '[RED',
  'ACTED]',
  'token=',
  '"',
  "'",
  '\\',
  '[',
  '{',
  ':',
  '://',
  '@',
  'eyJ',
  ' ',
  '\n',
  '€',
  '\ud800',
  '%s',
];
const trickyText = fc
  .tuple(fc.array(fc.constantFrom(...FRAGMENTS), { maxLength: 8 }), fc.integer({ min: 1, max: 400 }))
  .map(([parts, count]) => parts.join('').repeat(count));

const anything = fc.anything({
  key: fc.oneof(
    fc.string(),
    trickyText,
    fc.constantFrom('password', 'name', 'value', '__proto__', 'toJSON', 'cause'),
  ),
  values: [
    trickyText,
    fc.string({ unit: 'binary' }),
    fc.double(),
    fc.boolean(),
    fc.constantFrom(null, undefined),
  ],
  withBigInt: true,
  withBoxedValues: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
});

it('any values give bounded lines, valid records and no fault', async () => {
  const { returning, throwing } = await watched();
  const outcomes = fc.constantFrom(returning, throwing, (cause, ...args) =>
    throwing(new Error(String(args.length), { cause }), ...args),
  );
  fc.assert(
    fc.property(outcomes, anything, fc.array(anything, { maxLength: 40 }), (run, outcome, args) => {
      const { lines, record } = run(outcome ?? null, ...args);
      for (const line of lines) {
        expect(Buffer.byteLength(line)).toBeLessThan(2100);
        expect(line).not.toMatch(/\p{Cc}/u);
      }
      const json = JSON.stringify(record);
      expect(json.length).toBeLessThan(700_000);
      expect(JSON.parse(json)).toEqual(record);
    }),
    RUNS,
  );
});

const secret = fc
  .tuple(fc.string({ maxLength: 30 }), fc.string({ maxLength: 30 }))
  .map(([a, b]) => a + MARK + b);
const secretName = fc.constantFrom('password', 'accessToken', 'x-api-key', 'OTPCode', 'clientSecret');

const HOLDERS: ((name: string, value: string) => unknown)[] = [
  (name, value) => ({ [name]: value }),
  (name, value) => ({ [name]: { inner: [value] } }),
  (name, value) => new Map([[name, value]]),
  (name, value) => [[name, value]],
  (name, value) => ({ name, value }),
  (name, value) => new URLSearchParams({ [name]: value }),
  (name, value) => Object.assign(new Error('failed'), { [name]: value }),
];
const TEXTS: typeof HOLDERS = [
  (name, value) => JSON.stringify({ a: 1, [name]: value }),
  (name, value) => JSON.stringify({ [name]: [value, value] }, null, 2),
  (name, value) => JSON.stringify({ body: JSON.stringify({ [name]: value }) }),
  (name, value) => `/a?${new URLSearchParams({ b: '1', [`user[${name}]`]: value })}`,
  (_, value) => `redis://me:${encodeURIComponent(value)}@host`,
];

const wrapped = fc
  .array(
    fc.constantFrom<(value: unknown) => unknown>(
      (value) => ({ value }),
      (value) => [0, value],
      (value) => new Set([value]),
      (value) => new Map([[{}, value]]),
      (cause) => new Error('outer', { cause }),
    ),
    { maxLength: 6 },
  )
  .map((wrappers) => (value) => wrappers.reduce((inner, wrap) => wrap(inner), value));

it('a marked secret is never shown, wherever it sits', async () => {
  const { returning, throwing } = await watched();
  const holders = fc.constantFrom(...HOLDERS, ...TEXTS);
  fc.assert(
    fc.property(secretName, secret, holders, wrapped, anything, (name, value, hold, wrap, noise) => {
      const holder = wrap(hold(name, value));
      expect(returning(holder, noise, holder).everything).not.toContain(MARK);
      expect(throwing(holder, noise).everything).not.toContain(MARK);
    }),
    RUNS,
  );
});

it('nor where another argument, the result or the error repeats it', async () => {
  const { returning, throwing } = await watched();
  fc.assert(
    fc.property(
      secretName,
      secret,
      fc.constantFrom(...HOLDERS),
      wrapped,
      trickyText,
      (name, value, hold, wrap, noise) => {
        const [holder, echo] = [wrap(hold(name, value)), noise + value + noise];
        expect(returning([echo], echo, holder).everything).not.toContain(MARK);
        expect(throwing(new Error(echo), holder).everything).not.toContain(MARK);
      },
    ),
    RUNS,
  );
});
