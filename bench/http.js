const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const autocannon = require('autocannon');
const { cell, median } = require('./support.js');

const ROUNDS = 10;

async function serve(mode) {
  const server = fork(require.resolve('./http-server.mjs'), [mode]);
  const [url] = await once(server, 'message');
  return { mode, server, url, rates: [] };
}

async function load({ url }, duration) {
  const result = await autocannon({ url, connections: 16, duration });
  assert.equal(result.non2xx + result.errors, 0, 'every request succeeded');
  return result.requests.total / result.duration;
}

/** Two servers take turns under load, so that a slow spell of the machine falls on both. */
cell(async () => {
  const sides = [await serve('plain'), await serve('advised')];
  try {
    for (const side of sides) await load(side, 3);
    for (let round = 0; round < ROUNDS; round++) {
      for (const side of round % 2 ? sides : sides.toReversed()) side.rates.push(await load(side, 1));
    }
    for (const { mode, server } of sides) {
      server.send('count');
      const [{ runs, requests }] = await once(server, 'message');
      assert.equal(runs, mode === 'advised' ? 3 * requests : 0, 'every advice ran on every request');
    }
    return Object.fromEntries(sides.map(({ mode, rates }) => [mode, median(rates)]));
  } finally {
    for (const { server } of sides) server.disconnect();
  }
});
