const { execFileSync } = require('node:child_process');
const { cpSync, rmSync } = require('node:fs');
const { cpus } = require('node:os');
const { join } = require('node:path');
const { median, times } = require('./support.js');

// A copy, not a link: a link would load the root's Nest beside the benchmark's.
const installed = join(__dirname, 'node_modules/nestjs-advisor');
rmSync(installed, { recursive: true, force: true });
for (const part of ['package.json', 'dist/cjs', 'dist/esm'])
  cpSync(join(__dirname, '..', part), join(installed, part), { recursive: true });

function inProcess(file, argument = {}, flags = []) {
  const output = execFileSync(process.execPath, [...flags, join(__dirname, file), JSON.stringify(argument)], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  return JSON.parse(output);
}

/** The figures of several processes for each contender. They take turns, so drift falls on all alike. */
function inTurns(file, argument, contenders, processes) {
  const rounds = times(processes, () =>
    contenders.map((contender) => inProcess(file, { ...argument, contender })),
  );
  return contenders.map((_, index) => rounds.map((round) => round[index]));
}

/** The fastest process of each contender: on a shared machine, a whole process can run at half speed. */
const compare = (file, argument, contenders) =>
  inTurns(file, argument, contenders, 5).map((figures) => Math.min(...figures));

const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);
function header(...cells) {
  console.log();
  row(...cells);
  row(...cells.map(() => '---'));
}
const verdict = (isMet) => (isMet ? 'met' : 'MISSED');

const judged = (ratio, target) => [ratio.toFixed(2), `${target} ${verdict(ratio <= target)}`];

/** The rows with these names, or all of them if no name is given. */
function pick(rows, names) {
  const known = Object.keys(rows);
  if (!names.every((name) => known.includes(name))) throw new Error(`Choose from ${known.join(', ')}.`);
  return (names.length > 0 ? names : known).map((name) => [name, rows[name]]);
}

const SECTIONS = {
  builtIns(names) {
    header('decorator', 'by hand, ns', 'advisor, ns', 'ratio', 'target');
    for (const [name, { title, target, needsContext }] of pick(require('./cases/index.js').CASES, names)) {
      const contenders = ['baseline', 'advisor', ...(needsContext ? ['inContext'] : [])];
      const [baseline, advisor, inContext] = compare('built-in.js', { name }, contenders);
      row(title, baseline.toFixed(0), advisor.toFixed(0), ...judged(advisor / baseline, target));
      if (!inContext) continue;
      const figures = [inContext.toFixed(0), advisor.toFixed(0), (advisor / inContext).toFixed(2)];
      row('the same, by hand in an `AsyncLocalStorage`', ...figures, 'none');
    }
  },

  nesting(names) {
    const depths = [300, 3000];
    header('nested', 'time limit', ...depths.map((depth) => `${depth} deep, ms`), 'growth', 'under 15 times');
    const titles = {
      locks: 'locks with different keys',
      oneLimit: 'limits with one name',
      manyLimits: 'limits with different names',
      cacheRuns: 'shared cache runs',
    };
    for (const [shape, title] of pick(titles, names)) {
      for (const isTimeLimited of [false, true]) {
        const [shallow, deep] = inProcess('nesting.js', { shape, isTimeLimited, depths });
        const figures = [shallow.toFixed(2), deep.toFixed(2), (deep / shallow).toFixed(1)];
        row(title, isTimeLimited ? 'around all' : 'none', ...figures, verdict(deep / shallow < 15));
      }
    }
  },

  inspector() {
    header('a call', 'ns', 'compared with', 'ns', 'ratio', 'target');
    const contenders = ['traceable', 'dropping', 'keeping', 'neverWatched', 'ended'];
    const [traceable, dropping, keeping, neverWatched, ended] = compare('inspector.js', {}, contenders);
    for (const [title, ns, otherTitle, other, target] of [
      ['watched, its tree dropped', dropping, '`Traceable`', traceable, 1],
      ['watched, its tree kept', keeping, '`Traceable`', traceable, 1],
      ['after a watch', ended, 'never watched, async context on', neverWatched, 1.1],
    ]) {
      row(title, ns.toFixed(0), otherTitle, other.toFixed(0), ...judged(ns / other, target));
    }
  },

  inspectorPage() {
    header('opening the page, with 5,000 methods', 'longest pause, ms', 'range', 'CPU time, ms', 'target');
    const titles = { decorators: 'with two decorators each', pointcut: 'under one pointcut' };
    const runs = inTurns('inspector.js', { isPage: true }, Object.keys(titles), 5);
    for (const [index, title] of Object.values(titles).entries()) {
      const [pauses, cpuTimes] = ['ms', 'cpuMs'].map((field) => runs[index].map((run) => run[field]));
      const range = `${Math.min(...pauses).toFixed(0)} to ${Math.max(...pauses).toFixed(0)}`;
      const ms = median(pauses);
      row(title, ms.toFixed(0), range, median(cpuTimes).toFixed(0), `50 ${verdict(ms <= 50)}`);
    }
  },

  cacheCommands() {
    header('in a store', 'commands', 'target');
    for (const [title, commands, target] of inProcess('cache-commands.js')) {
      row(title, commands.toFixed(2), `${target} ${verdict(commands <= target)}`);
    }
  },

  transactions(names) {
    const others = ['the same again', 'in an AsyncLocalStorage', 'with work queued'];
    header('a transaction of', 'not followed, µs', ...others, 'followed', 'target');
    const titles = { cls: 'TypeORM under nestjs-cls', typeorm: 'TypeORM', pg: 'a helper around pg' };
    for (const [library, title] of pick(titles, names)) {
      const { microseconds, twin, storage, queued, followed } = inProcess('transactions.js', { library });
      const ratios = [twin, storage, queued].map((ratio) => ratio.toFixed(2));
      row(title, microseconds.toFixed(0), ...ratios, ...judged(followed, 1.05));
    }
    // Each contender that is not followed has asserted this.
    console.log('\nAn app that follows none has no wrapper on a boundary, and no async context: met');
  },

  masking() {
    const sizes = [1000, 10_000];
    header('repeated text', ...sizes.map((size) => `${size} characters, µs`), 'growth', 'under 15 times');
    for (const [name, short, long] of inProcess('masking.js', { sizes })) {
      row(name, short.toFixed(0), long.toFixed(0), (long / short).toFixed(1), verdict(long / short < 15));
    }
  },

  calls() {
    header('method', 'advice', 'by hand, ns', 'toss, ns', 'advisor, ns', 'advisor ÷ toss', 'target');
    for (const style of ['around', 'hooks']) {
      for (const isAsync of [false, true]) {
        for (const depth of [1, 3]) {
          const ns = compare('calls.js', { style, isAsync, depth }, ['handwritten', 'toss', 'advisor']);
          const target = style === 'hooks' ? 1 : isAsync ? 0.9 : 0.6;
          const advice = `${depth} ${style === 'hooks' ? 'before + after' : style}`;
          const figures = ns.map((one) => one.toFixed(0));
          row(isAsync ? 'async' : 'sync', advice, ...figures, ...judged(ns[2] / ns[1], target));
        }
      }
    }
  },

  instances() {
    header('case', 'method', 'toss, ns', 'advisor, ns', 'advisor ÷ toss', 'target');
    const titles = { inTurn: 'two instances in turn, a call', perRequest: 'a new instance and five calls' };
    for (const [scenario, title] of Object.entries(titles)) {
      for (const isAsync of [false, true]) {
        const [toss, advisor] = compare('instances.js', { scenario, isAsync }, ['toss', 'advisor']);
        row(
          title,
          isAsync ? 'async' : 'sync',
          toss.toFixed(0),
          advisor.toFixed(0),
          ...judged(advisor / toss, 1),
        );
      }
    }
  },

  identity() {
    console.log(
      `\nA method with no advice is the same function object: ${verdict(inProcess('identity.js'))}`,
    );
  },

  bootstrap() {
    header('providers', 'without, ms', 'with, ms', 'overhead', 'target');
    for (const providers of [1000, 10_000]) {
      const [plain, advisor] = inTurns('bootstrap.js', { providers }, ['plain', 'advisor'], 15).map(median);
      const overhead = advisor / plain - 1;
      row(
        providers,
        plain.toFixed(0),
        advisor.toFixed(0),
        `${(overhead * 100).toFixed(0)}%`,
        `20% ${verdict(overhead <= 0.2)}`,
      );
    }
  },

  lazyLoads(names) {
    header(
      'a lazy module with',
      'providers in the app',
      'loads',
      'without, ms a load',
      'with, ms a load',
      'ratio',
    );
    const titles = { nothing: 'nothing', services: 'five services and an advice', callback: 'a `@Before`' };
    for (const [brings, title] of pick(titles, names)) {
      for (const [providers, loads] of [
        [200, 60],
        [2000, 60],
        [2000, 600],
      ]) {
        const totals = compare('lazy-loads.js', { providers, loads, brings }, ['plain', 'advisor']);
        const [plain, advisor] = totals.map((ms) => ms / loads);
        row(title, providers, loads, plain.toFixed(2), advisor.toFixed(2), (advisor / plain).toFixed(1));
      }
    }
  },

  imports() {
    header(
      'entry points',
      'format',
      'Nest, ms',
      'their peers, ms',
      'advisor, ms',
      'advisor ÷ Nest',
      'target',
    );
    const sets = [
      ['root', 0.15, [], []],
      [
        'root, cache, resilience, prometheus',
        0.2,
        ['cache', 'resilience', 'prometheus'],
        ['lru-cache', 'cockatiel', 'prom-client'],
      ],
    ];
    for (const [title, target, subpaths, peers] of sets) {
      // Where Node can require an ES module, `require` gets the ESM build too.
      for (const [format, flags] of [
        ['ESM', []],
        ['CommonJS', ['--no-experimental-require-module']],
      ]) {
        const runs = times(15, () => inProcess('imports.js', { subpaths, peers }, flags));
        const ms = ['nest', 'peers', 'advisor'].map((part) =>
          median(runs.map((run) => run[part])).toFixed(0),
        );
        row(title, format, ...ms, ...judged(median(runs.map((run) => run.advisor / run.nest)), target));
      }
    }
  },

  memory(names) {
    header('scenario', 'repeats', 'heap before, KB', 'growth, KB', 'under 256 KB');
    const scenarios = [
      ['memory.js', 'calls', 1e6],
      ['memory.js', 'requests', 1e5],
      ['memory.js', 'closedApps', 500],
      ['memory.js', 'droppedApps', 500],
      ['memory.js', 'attaches', 1e5],
      ['memory.js', 'objects', 1e5],
      ['memory.js', 'pointcuts', 1000],
      ['memory-built-ins.js', 'watches', 1000],
      ['memory-built-ins.js', 'storeOutage', 1e4],
      ['memory-built-ins.js', 'queriesNeverRun', 2e4],
      ['memory-jobs.js', 'exclusiveJob', 2000],
      ['memory-jobs.js', 'concurrencyLimitJob', 2000],
      ['memory-jobs.js', 'timeLimitedJob', 2000],
      ['memory-jobs.js', 'circuitBreakerJob', 2000],
      ['memory-jobs.js', 'cacheableJob', 2000],
      ['memory-jobs.js', 'cacheEvictJob', 2000],
      ['memory-jobs.js', 'cacheTransactionJob', 2000],
      ['memory-jobs.js', 'resilientJob', 2000],
      ['memory-jobs.js', 'retryableJob', 2000],
    ];
    const byName = Object.fromEntries(scenarios.map(([file, name, repeats]) => [name, { file, repeats }]));
    for (const [scenario, { file, repeats }] of pick(byName, names)) {
      const [before, after] = inProcess(file, { scenario, repeats }, ['--expose-gc']).map(
        (bytes) => bytes / 1024,
      );
      row(scenario, repeats, before.toFixed(0), (after - before).toFixed(0), verdict(after - before < 256));
    }
  },

  http() {
    const pairs = times(5, () => inProcess('http.js'));
    const ratios = pairs.map(({ plain, advised }) => advised / plain);
    const percent = (ratio) => `${(ratio * 100).toFixed(1)}%`;
    header('without, requests/s', 'with', 'median ratio', 'range', 'target');
    const rates = ['plain', 'advised'].map((mode) => median(pairs.map((pair) => pair[mode])).toFixed(0));
    const range = `${percent(Math.min(...ratios))} to ${percent(Math.max(...ratios))}`;
    row(...rates, percent(median(ratios)), range, `97% ${verdict(median(ratios) >= 0.97)}`);
  },
};

// Each argument is a section, and may name some of its rows: `builtIns:exclusive,breaker`.
const requests = process.argv.slice(2).map((argument) => argument.split(/[:,]/));
const chosen = pick(
  SECTIONS,
  requests.map(([section]) => section),
);
console.log(
  `Node ${process.version}, Nest ${require('@nestjs/core/package.json').version}, ${cpus().length} × ${cpus()[0].model}`,
);
for (const [index, [, section]] of chosen.entries()) section(requests[index]?.slice(1) ?? []);
