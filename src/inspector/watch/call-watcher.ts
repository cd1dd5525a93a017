import { Injectable } from '@nestjs/common';
import type { Advice, AroundCall, Call, Site } from '../../core.js';
import type { CallInput, Position } from './recording.js';
import type { Watch } from './watch.js';
import type { WatchedMethod } from './watched-method.js';

export interface WatcherOptions {
  /** A function, so that `Advisor#describe` does not show the watch and its recorded calls as options. */
  readonly prepare: (site: Site) => Prepared;
}

interface Prepared {
  readonly watch: Watch;
  readonly method: WatchedMethod;
}

/** One call, or one run of its lazy result. It has no position once the watch has ended. */
interface Run {
  readonly input: CallInput;
  readonly position: Position | undefined;
}

/** The state is missing if `before` has failed, which is reported and lets the call go on. */
type WatchedCall = Call<WatcherOptions, Run | undefined, Prepared>;

/** The advice that a watch puts outermost on the methods that it selects. */
@Injectable()
export class CallWatcher implements Advice<WatcherOptions, Run | undefined, Prepared> {
  static readonly passive = true;
  static readonly followsQueries = true;

  prepare(site: Site<WatcherOptions>): Prepared {
    return site.options.prepare(site);
  }

  before(call: WatchedCall): void {
    const { className, methodName, args, prepared } = call;
    const { redaction, hasOwnSettings } = prepared.method.maskingOf(call);
    const input: CallInput = { className, methodName, args, redaction, copiedArgs: undefined };
    call.state = { input, position: prepared.watch.beginCall(input, hasOwnSettings) };
  }

  around(call: AroundCall<WatcherOptions, Run | undefined, Prepared>): unknown {
    const { watch } = call.prepared;
    return call.proceedTracked({
      enter: (work, run) =>
        run?.position && !watch.hasEnded ? watch.position.run(run.position, work) : work(),
      // The first run of a lazy result ends the call. Each later run is a call of its own, below the call that began the run.
      onRun: (atCall, isFirst) =>
        isFirst || !atCall ? atCall : { input: atCall.input, position: watch.beginCall(atCall.input, false) },
    });
  }

  after({ state, prepared }: WatchedCall): void {
    if (state?.position) prepared.watch.noteOutcome(state.position, 'success', state.input);
  }

  afterThrowing({ state, prepared }: WatchedCall, error: unknown): void {
    if (state?.position) prepared.watch.noteOutcome(state.position, 'failure', state.input, error);
  }

  afterFinally({ state, prepared }: WatchedCall): void {
    if (state?.position) prepared.watch.endCall(state.position);
  }
}
