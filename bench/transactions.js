const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { Client } = require('pg');
const { cell, median, times } = require('./support.js');

const SETS = 3;
const WARM_UP = 2000;
const ROUNDS = 100;
const PER_ROUND = 20;

/** `twin` is the same as `plain`, and shows the noise. `storage` is `plain` inside an `AsyncLocalStorage` of its own. */
const CONTENDERS = ['plain', 'twin', 'storage', 'followed', 'queued'];

function answerOf(app) {
  return new Promise((resolve, reject) => {
    const fail = () => reject(new Error('A contender has ended early.'));
    app.once('exit', fail).once('message', (answer) => (app.off('exit', fail), resolve(answer)));
  });
}

const timeOf = (app, count) => (app.send(count), answerOf(app));

/** A process for each contender. They take turns in short rounds, so a slow spell of the machine falls on all alike. */
async function roundsOfOneSet(library, url) {
  const apps = CONTENDERS.map((contender, row) =>
    fork(require.resolve('./transactions-app.js'), [JSON.stringify({ library, contender, url, row })]),
  );
  try {
    await Promise.all(apps.map(answerOf));
    await Promise.all(apps.map((app) => timeOf(app, WARM_UP)));
    const rounds = times(ROUNDS, () => []);
    for (const [number, round] of rounds.entries()) {
      for (const turn of apps.keys()) {
        const index = (number + turn) % apps.length;
        round[index] = await timeOf(apps[index], PER_ROUND);
      }
    }
    return rounds;
  } finally {
    const running = apps.filter((app) => app.connected);
    await Promise.all(running.map((app) => (app.disconnect(), once(app, 'exit'))));
  }
}

/** The microseconds of a plain transaction, and for each contender the median of its ratios to that in the same round. */
cell(async ({ library }) => {
  const { startPostgres } = await import('../scripts/servers.js');
  const { url, stop } = await startPostgres();
  const client = new Client(url);
  try {
    await client.connect();
    await client.query(`
      CREATE TABLE counters (id integer PRIMARY KEY, count integer);
      INSERT INTO counters SELECT generate_series(0, ${CONTENDERS.length - 1}), 0`);
    const rounds = [];
    for (let set = 0; set < SETS; set++) rounds.push(...(await roundsOfOneSet(library, url)));

    const { rows } = await client.query('SELECT DISTINCT count FROM counters');
    assert.deepEqual(rows, [{ count: SETS * (1 + WARM_UP + ROUNDS * PER_ROUND) }], 'each one committed');
    const ratioOf = (index) => median(rounds.map((round) => round[index] / round[0]));
    return {
      microseconds: median(rounds.map(([plain]) => plain)),
      ...Object.fromEntries(CONTENDERS.map((contender, index) => [contender, ratioOf(index)])),
    };
  } finally {
    await client.end();
    await stop();
  }
});
