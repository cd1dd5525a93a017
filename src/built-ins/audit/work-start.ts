import type { Call } from '../../core.js';
import { interceptSteps } from '../../results/generators.js';
import { kindOf } from '../../results/result-kind.js';
import { withStatePerRun } from '../../results/track-runs.js';
import type { AuditWriter, Draft } from './audit-writer.js';

/** A generator that is dropped half read never ends, and must not be expected for ever. */
const dropped = new FinalizationRegistry<{ writer: AuditWriter; draft: WeakRef<Draft> }>((held) => {
  const draft = held.draft.deref();
  if (draft) held.writer.forget(draft);
});

/**
 * Has the writer expect a record from the moment that the work behind `result` begins, which for a lazy result
 * may be never. Returns what the caller is to get.
 */
export function expectOnceBegun<State extends Draft>(
  writer: AuditWriter,
  call: Call<unknown, State>,
  result: unknown,
): unknown {
  const kind = kindOf(result);
  if (kind === 'value') return result;
  const draft = call.state;
  if (kind === 'observable' || kind === 'query') {
    return withStatePerRun(call, result as object, kind, () => {
      const state = { ...draft };
      writer.expect(state);
      return { state };
    });
  }
  if (kind === 'promise') writer.expect(draft);
  else expectOnFirstStep(writer, draft, result as object);
  return result;
}

function expectOnFirstStep(writer: AuditWriter, draft: Draft, generator: object): void {
  let hasBegun = false;
  interceptSteps(generator, (resume) => {
    if (!hasBegun) {
      hasBegun = true;
      writer.expect(draft);
      dropped.register(generator, { writer, draft: new WeakRef(draft) });
    }
    return resume();
  });
}
