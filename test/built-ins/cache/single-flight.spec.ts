import { describe, expect, it } from '@jest/globals';
import { currentSignal, TimeLimited } from 'nestjs-advisor';
import { Cacheable } from 'nestjs-advisor/cache';
import { defer, lastValueFrom, Observable } from 'rxjs';
import { bootWith, deferred, rejectionOf, sleep, until } from '../../support/app.js';
import { lookedUp, STORES } from '../../support/cache.js';

class Reads {
  runs = 0;
  body: any;
  @Cacheable() async find(id) {
    return this.body(++this.runs, id);
  }
  @Cacheable({ ttlMs: 20 }) async brief(id) {
    return this.body(++this.runs, id);
  }
  @Cacheable() watch(id): Observable<any> {
    return defer(async () => this.body(++this.runs, id));
  }
  @TimeLimited({ ms: 20 }) async hurried(work) {
    return work();
  }
  @TimeLimited({ ms: 60_000 }) async patient(work) {
    return work();
  }
}

/** Ends with `promise`, or fails when the signal in force aborts, as `fetch` does. */
function abortable(promise) {
  const signal = currentSignal();
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener('abort', () => reject(signal.reason));
    promise.then(resolve);
  });
}

describe.each(STORES)('a shared run %s', (_, setup) => {
  describe.each<[string, (it, id) => Promise<any>]>([
    ['of a promise', (it, id) => it.find(id)],
    ['of an Observable', (it, id) => lastValueFrom(it.watch(id))],
  ])('%s', (_, readOf) => {
    async function reads() {
      const { it } = await bootWith(Reads, [], setup());
      return { it, read: (id = 1) => readOf(it, id) };
    }

    it('is not joined by a call that it makes itself', async () => {
      const { it, read } = await reads();
      it.body = async (run) => (await sleep(), run < 3 ? `${run} ${await read()}` : 'end');
      expect([await read(), await read()]).toEqual(['1 2 end', '1 2 end']);
    });

    it('is not joined by its own call by way of another key', async () => {
      const { it, read } = await reads();
      it.body = async (run, id) => (await sleep(), run < 3 ? read(3 - id) : 'end');
      expect(await read()).toBe('end');
    });

    it('does not wait for a run that waits for it', async () => {
      const { it, read } = await reads();
      it.body = async (run, id) => (await lookedUp(), run < 3 ? read(3 - id) : 'end');
      expect(await Promise.all([read(1), read(2)])).toEqual(['end', 'end']);
    });

    it('is shared by calls that another run makes', async () => {
      const { it, read } = await reads();
      it.body = async (run, id) => (await lookedUp(), id ? read(0) : run);
      expect(await Promise.all([read(1), read(2)])).toEqual([3, 3]);
    });

    it.each(['with no limit', 'with a longer limit'])(
      'outlives a hurried caller, for one %s',
      async (how) => {
        const { it, read } = await reads();
        const answer = deferred();
        it.body = () => abortable(answer.promise);
        const hurried = rejectionOf(it.hurried(read));
        const patient = how === 'with no limit' ? read() : it.patient(read);
        expect((await hurried).message).toMatch(/20 ?ms/);
        answer.resolve('row');
        expect([await patient, await read(), it.runs]).toEqual(['row', 'row', 1]);
      },
    );

    it('outlives a hurried caller who joins it', async () => {
      const { it, read } = await reads();
      const answer = deferred();
      it.body = () => abortable(answer.promise);
      const patient = read();
      await rejectionOf(it.hurried(read));
      answer.resolve('row');
      expect([await patient, it.runs]).toEqual(['row', 1]);
    });

    it('is aborted, and joined no more, when all its callers have run out of time', async () => {
      const { it, read } = await reads();
      let signal;
      it.body = (run) => (run > 1 ? 'row' : ((signal = currentSignal()), deferred().promise));
      await Promise.all([rejectionOf(it.hurried(read)), rejectionOf(it.hurried(read))]);
      expect([signal.aborted, await read()]).toEqual([true, 'row']);
    });

    it('is not spoilt by a caller whose time had run out before', async () => {
      const { it, read } = await reads();
      const resume = deferred();
      it.body = () => abortable(sleep(5).then(() => 'row'));
      await rejectionOf(it.hurried(() => resume.promise.then(() => read()).catch(() => {})));
      const patient = resume.promise.then(() => read());
      resume.resolve();
      expect(await patient).toBe('row');
    });
  });

  it('that hangs blocks its key for ttlMs only, and does not overwrite a later result', async () => {
    const { it } = await bootWith(Reads, [], setup());
    const first = deferred();
    it.body = (run) => (run > 1 ? 'new' : first.promise);
    const hung = it.brief(1);
    await until(() => it.runs);
    await sleep(30);
    expect(await it.brief(1)).toBe('new');
    first.resolve('old');
    expect([await hung, await it.brief(1)]).toEqual(['old', 'new']);
  });
});
