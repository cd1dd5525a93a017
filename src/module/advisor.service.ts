import { Inject, Injectable } from '@nestjs/common';
import type {
  AfterOptions,
  AroundCallbackCall,
  CallbackCall,
  CallbackHandle,
  CallbackOptions,
  NameOf,
  Names,
  Receiver,
  ReturnOf,
  Settled,
} from '../decorators/callback.types.js';
import type { OptionsFrom } from '../decorators/options-from.js';
import type { AdviceOrRef, OptionsOf, OptionsThen } from '../decorators/advice-types.js';
import { Callbacks } from '../bootstrap/callbacks/callbacks.js';
import { Descriptions, type MethodDescription } from '../bootstrap/reports/descriptions.js';
import type { Hook } from '../engine/advice.js';
import type { AdviceEvent } from '../events/advice-event.js';
import { EventBus } from '../events/event-bus.js';
import { Origin } from '../reflect/origin.js';
import { AddedPointcuts } from '../bootstrap/added-pointcuts.js';
import type { Pointcut } from '../bootstrap/plans/pointcut.js';
import type { AdviceDetails } from '../bootstrap/reports/use-details.js';
import { checkOptions } from '../options/check-options.js';
import { aBoolean } from '../options/option-rules.js';

/** What a callback of each kind takes, for the methods `Name` of `Subject`. */
interface Callback<Subject, Name extends keyof Subject> {
  before: (call: CallbackCall<Subject, Name>) => unknown;
  around: (call: AroundCallbackCall<Subject, Name>) => ReturnOf<Subject[Name]>;
  after: (call: CallbackCall<Subject, Name>, result: Settled<ReturnOf<Subject[Name]>>) => unknown;
  afterThrowing: (call: CallbackCall<Subject, Name>, error: unknown) => unknown;
  afterFinally: (call: CallbackCall<Subject, Name>) => unknown;
}

/** `target` is a class, for its instances and its subclasses', or one object. */
type Attach<Kind extends Hook> = <
  Target extends object,
  Name extends NameOf<Receiver<Target, Static>>,
  Static extends boolean = false,
>(
  target: Target,
  methods: Names<Name>,
  callback: NoInfer<Callback<Receiver<Target, Static>, Name>[Kind]>,
  options?: Kind extends 'after' ? AfterOptions<Static> : CallbackOptions<Static>,
) => CallbackHandle;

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
  advise<Target extends object, Instance extends object>(
    target: Target,
    methods: Names<NameOf<Receiver<Target, false>>> | Names<NameOf<Target>>,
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
  removeAllCallbacks(target: object): void {
    this.callbacks.removeAllOn(target);
  }

  /** Lists the advice on each method of a class or object of this app, or of every class that it knows. */
  describe(target?: object, options?: { details?: false }): MethodDescription[];
  /** Also says which decorator put each advice there, in which file and line, and with which options. */
  describe(target: object | undefined, options: { details: true }): MethodDescription<AdviceDetails>[];
  /** Lists the advice on each method, with details if they are asked for. */
  describe(target?: object, options?: { details?: boolean }): MethodDescription<Partial<AdviceDetails>>[];
  describe(target?: object, options?: { details?: boolean }): MethodDescription[] {
    checkOptions(options ?? {}, { details: aBoolean }, 'Advisor#describe');
    return this.descriptions.of(target, options?.details);
  }

  private attacher(hook: Hook) {
    const attach = (
      target: object,
      methods: unknown,
      callback: unknown,
      options?: AfterOptions,
    ): CallbackHandle =>
      this.callbacks.addFunction({ hook, target, methods, options, origin: new Origin(attach) }, callback);
    return attach;
  }
}
