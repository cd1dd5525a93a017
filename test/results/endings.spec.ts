// How Observables and async generators end under advice that acts at that moment.
import { describe, expect, it } from '@jest/globals';
import { Advise, Fallback, Loggable, Retryable, TimeLimited } from 'nestjs-advisor';
import { lastValueFrom, Observable } from 'rxjs';
import { adviceWith, deferred, events, fail, rejectionOf, sleep, thrownBy } from '../support/app.js';
import { methodOf } from '../support/kinds.js';

const returnsObservable = Reflect.metadata('design:returntype', Observable);
const brokenTeardown = () => new Observable(() => () => fail(new Error('teardown')));

describe('a teardown that throws', () => {
  it('still lets afterFinally run', async () => {
    const Ends = adviceWith({ afterFinally: () => events.push('finally') });
    const { it: subject } = await methodOf('sync', [Advise(Ends)], [Ends]);
    const subscription = subject.run(brokenTeardown).subscribe();
    expect(thrownBy(() => subscription.unsubscribe()).message).toMatch(/teardown/);
    expect(events).toEqual(['finally']);
  });

  it('gives afterFinally the state of its own run', async () => {
    let runs = 0;
    const Tracks = adviceWith({
      around: (call) => call.proceedTracked({ onRun: () => `run ${++runs}` }),
      afterFinally: (call) => events.push(call.state),
    });
    const { subject } = await methodOf('sync', [Advise(Tracks)], [Tracks]);
    const result = subject.run(brokenTeardown);
    for (const subscription of [result.subscribe(), result.subscribe()])
      thrownBy(() => subscription.unsubscribe());
    expect(events).toEqual(['run 1', 'run 2']);
  });

  const Runs = adviceWith({ aroundRun: (call) => call.run() });
  const Stops = adviceWith({ aroundRun: (call) => call.run({ signal: AbortSignal.timeout(5) }) });
  it.each([
    ['a time limit', () => [TimeLimited({ ms: 5 })]],
    [
      'a time limit among other advice',
      () => [Loggable(), Retryable({ attempts: 1 }), TimeLimited({ ms: 5 }), Loggable()],
    ],
    ['a time limit above aroundRun', () => [TimeLimited({ ms: 5 }), Advise(Runs)]],
    ['a time limit below aroundRun', () => [Advise(Runs), TimeLimited({ ms: 5 })]],
    ['the signal of run()', () => [Advise(Stops)]],
  ])('is logged once when %s unsubscribes', async (_, decorators) => {
    const { it: subject, logs } = await methodOf('sync', [...decorators(), returnsObservable], [Runs, Stops]);
    expect((await rejectionOf(lastValueFrom(subject.run(brokenTeardown)))).name).toMatch(/TimeoutError/);
    await sleep(2);
    expect(logs.at('error').filter((line) => /teardown/.test(line))).toEqual([
      'The teardown of the Observable of Subject#run failed.',
    ]);
  });
});

describe('steps that are queued on an async generator', () => {
  it.each(['next', 'return', 'throw'])('wait for an async after: %s', async (verb) => {
    const hook = deferred();
    const Slow = adviceWith({ after: () => hook.promise });
    const { it: subject } = await methodOf('sync', [Advise(Slow)], [Slow]);
    const rows = subject.run(async function* () {});
    const note = (label) => () => events.push(label);
    const steps = [rows.next().then(note('first')), rows[verb]().then(note('second'), note('second'))];
    await sleep(2);
    expect(events).toEqual([]);
    hook.resolve();
    await Promise.all(steps);
    expect(events).toEqual(['first', 'second']);
  });

  it('get the items of a fallback', async () => {
    const { it: subject } = await methodOf('sync', [Fallback({ use: () => ['a', 'b'] })]);
    const rows = subject.run(async function* () {
      yield fail();
    });
    const steps = await Promise.all([rows.next(), rows.next(), rows.next()]);
    expect(steps.map(({ value }) => value)).toEqual(['a', 'b', undefined]);
  });
});
