import { Inject, Injectable } from '@nestjs/common';
import type { AdvisedNames, AfterOptions, Attach, CallbackHandle } from '../decorators/callback.types.js';
import type { OptionsFrom } from '../decorators/options-from.js';
import type { AdviceOrRef, OptionsOf, OptionsThen } from '../decorators/advice-types.js';
import { Callbacks } from '../bootstrap/callbacks/callbacks.js';
import { Descriptions, type MethodDescription } from '../bootstrap/reports/descriptions.js';
import type { Hook } from '../engine/advice.js';
import type { AdviceEvent } from '../events/advice-event.js';
import { EventBus } from '../events/event-bus.js';
import type { Key } from '../reflect/objects.js';
import { Origin } from '../reflect/origin.js';
import { AddedPointcuts } from '../bootstrap/callbacks/added-pointcuts.js';
import type { Pointcut } from '../bootstrap/declared/pointcut.js';
import type { AdviceDetails } from '../bootstrap/reports/use-details.js';
import { checkOptions } from '../options/check-options.js';
import { aBoolean } from '../options/option-rules.js';

/** Attaches callbacks and advice to classes and objects that know nothing of the library, and lists what is where. */
@Injectable()
export class Advisor {
  /** Runs `callback` before the methods. If it throws, the method does not run. */
  readonly before: Attach<'before'> = this.attacher('before');
  /** Runs `callback` instead of the methods. It is the only kind that can change the result. */
  readonly around: Attach<'around'> = this.attacher('around');
  /** Runs `callback` when the methods succeed, with the settled result. */
  readonly after: Attach<'after'> = this.attacher('after');
  /** Runs `callback` when the methods fail, with the error. */
  readonly afterThrowing: Attach<'afterThrowing'> = this.attacher('afterThrowing');
  /** Runs `callback` when the methods succeed, fail or are cancelled. */
  readonly afterFinally: Attach<'afterFinally'> = this.attacher('afterFinally');

  /** @internal */
  constructor(
    @Inject(Callbacks) private readonly callbacks: Callbacks,
    @Inject(Descriptions) private readonly descriptions: Descriptions,
    @Inject(EventBus) private readonly events: EventBus,
    @Inject(AddedPointcuts) private readonly addedPointcuts: AddedPointcuts,
  ) {}

  /**
   * Hears what this app's advice reports, in the async context of the call, except for the events of work that the
   * listener itself has set off. The listener's failure is only logged.
   */
  onEvent<Own extends { readonly type: string } = never>(
    listener: (event: AdviceEvent<Own>) => unknown,
  ): CallbackHandle {
    return this.events.listen(listener as (event: AdviceEvent) => unknown, true);
  }

  /** Puts a singleton advice provider on the methods. A name that only a static method has means that method. */
  advise<Target extends object | Key, Instance extends object>(
    target: Target,
    methods: AdvisedNames<Target>,
    advice: AdviceOrRef<Instance>,
    ...[options]: OptionsThen<OptionsOf<Instance>, [], OptionsOf<Instance> | OptionsFrom<OptionsOf<Instance>>>
  ): CallbackHandle {
    const origin = new Origin(Reflect.get(Advisor.prototype, 'advise'));
    return this.callbacks.addAdvice(target, methods, advice, options, origin);
  }

  /** Adds a pointcut of singleton advice to the running app. It nests where the pointcuts of `AdvisorModule` do. */
  addPointcut(pointcut: Pointcut): CallbackHandle {
    return this.addedPointcuts.add(pointcut, new Origin(Reflect.get(Advisor.prototype, 'addPointcut')));
  }

  /** Removes what this app attached to exactly this target: not a parent's, not a child's, and no `@Advise`. */
  removeAllCallbacks(target: object | Key): void {
    this.callbacks.removeAllOn(target);
  }

  /** Lists the advice on each method of a class, object or token of this app, or of every class that it knows. */
  describe(target?: object | Key, options?: { details?: false }): MethodDescription[];
  /** Also says which decorator put each advice there, in which file and line, and with which options. */
  describe(target: object | Key | undefined, options: { details: true }): MethodDescription<AdviceDetails>[];
  /** Lists the advice on each method, with details if they are asked for. */
  describe(
    target?: object | Key,
    options?: { details?: boolean },
  ): MethodDescription<Partial<AdviceDetails>>[];
  describe(target?: object | Key, options?: { details?: boolean }): MethodDescription[] {
    checkOptions(options ?? {}, { details: aBoolean }, 'Advisor#describe');
    return this.descriptions.of(target, options?.details);
  }

  private attacher(hook: Hook) {
    const attach = (
      target: unknown,
      methods: unknown,
      callback: unknown,
      options?: AfterOptions,
    ): CallbackHandle =>
      this.callbacks.addFunction({ hook, target, methods, options, origin: new Origin(attach) }, callback);
    return attach;
  }
}
