import type { AdviceEvent } from '../../core.js';
import type { CallTree, CallTreeEvent } from './call-tree.js';
import type { RecordedCall, Recording } from './recording.js';
import type { TreeMasker } from './tree-masker.js';

/** How many characters of arguments are searched for secrets: in one call, and in all the calls of a tree. */
const SEARCH = { perCall: 40_000, perTree: 4_000_000 };

const rounded = (ms: number): number => Math.round(ms * 1000) / 1000;

/** Masks a recording, and gives it the form that a user gets. */
export function toCallTree(recording: Recording, now: number): CallTree {
  const { calls, masker } = recording;
  if (calls.some(hasTextToMask)) learnSecrets(calls, masker);

  const origin = calls[0]!.startedAt;
  const trees: CallTree[] = [];
  for (const call of calls) {
    const { className, methodName, redaction, copiedArgs } = call.input;
    masker.useRulesOf(redaction);
    const events = (call.events ?? []).map(({ event, at }) =>
      maskedEvent(event, rounded(at - origin), call, masker),
    );
    for (const { source, name, startedAt, endedAt = now, outcome } of call.spans ?? []) {
      const times = { atMs: rounded(startedAt - origin), durationMs: rounded(endedAt - startedAt) };
      events.push({ type: source.type, className, methodName, ...times, outcome, ...(name && { name }) });
    }
    if (call.spans) events.sort((a, b) => a.atMs - b.atMs);
    if (call.cut) {
      const { at, ...counts } = call.cut;
      events.push({ type: 'cut', className, methodName, atMs: rounded(at - origin), ...counts });
    }
    const tree: CallTree = {
      className,
      methodName,
      startMs: rounded(call.startedAt - origin),
      durationMs: rounded((call.endedAt ?? now) - call.startedAt),
      outcome: call.outcome,
      ...(call.outcome === 'failure' && { error: masker.error(call.error) }),
      ...(copiedArgs && { args: copiedArgs.map((copy) => masker.copyToJson(copy)) }),
      events,
      children: [],
    };
    trees.push(tree);
    trees[call.parentIndex]?.children.push(tree);
  }
  return trees[0]!;
}

function hasTextToMask({ input, outcome, events }: RecordedCall): boolean {
  return input.copiedArgs !== undefined || outcome === 'failure' || events !== undefined;
}

/** Must run before any text is masked, since the last call may show that the first one held a secret. */
function learnSecrets(calls: readonly RecordedCall[], masker: TreeMasker): void {
  const size = Math.min(SEARCH.perCall, SEARCH.perTree / calls.length);
  for (const { input, outcome, error, events = [] } of calls) {
    masker.useRulesOf(input.redaction).searchArguments(input.args, size);
    if (outcome === 'failure') masker.searchValue(error);
    for (const { event } of events) masker.searchValue(event);
  }
}

function maskedEvent(
  event: AdviceEvent,
  atMs: number,
  call: RecordedCall,
  masker: TreeMasker,
): CallTreeEvent {
  const { type, className, methodName, error, ...details } = event as AdviceEvent & { error?: unknown };
  // The arguments of an unwatched method are not known. Its texts may repeat their secrets, and so are left out.
  const showsText = className === call.input.className && methodName === call.input.methodName;
  const shown = Object.entries(masker.json(details) ?? {}).filter(
    ([, value]) => showsText || typeof value === 'number' || typeof value === 'boolean',
  );
  const masked: CallTreeEvent = {
    ...Object.fromEntries(shown),
    type: masker.text(type),
    className,
    methodName,
    atMs,
  };
  if ('error' in event) {
    const summary = masker.error(error);
    masked.error = showsText ? summary : { name: summary.name, message: '' };
  }
  return masked;
}
