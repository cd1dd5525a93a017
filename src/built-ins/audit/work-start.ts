import type { AroundCall } from '../../core.js';
import type { AuditWriter, Draft } from './audit-writer.js';

/** A generator that is dropped half read never ends, and its record must not be expected for ever. */
const dropped = new FinalizationRegistry<{ writer: AuditWriter; draft: WeakRef<Draft> }>((held) => {
  const draft = held.draft.deref();
  if (draft) held.writer.giveUpOn(draft);
});

/** Runs the method, and has the writer expect a record from when its work begins. For a lazy result that may be never. */
export function proceedExpectingRecord<State extends Draft>(
  writer: AuditWriter,
  call: AroundCall<unknown, State>,
): unknown {
  writer.expect(call.state);
  return call.proceedTracked({
    onLazy: (draft) => writer.forget(draft),
    onRun(draftAtCall, isFirst) {
      const draft = { ...draftAtCall };
      writer.expect(draft);
      if (isFirst) dropped.register(call, { writer, draft: new WeakRef(draft) });
      return draft;
    },
  });
}
