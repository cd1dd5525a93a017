import { acceptAdvice } from '../../declare/advice-use.js';
import { callbackMethodsAlong, type CallbackRequest } from '../../declare/callback.decorators.js';
import type { AfterOptions, CallbackHandle, CallbackOptions } from '../../declare/callback.types.js';
import { findMember } from '../../declare/members.js';
import { aCallbackErrorMode } from '../../declare/placement.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { checkOptions } from '../../errors/check-options.js';
import type { Advice } from '../../invoke/advice.js';
import type { Origin } from '../../invoke/origin.js';
import { resetChains } from '../../invoke/revisions.js';
import { nameOf, type AdviceUse, type CallbackUse, type Use } from '../../invoke/use.js';
import { classNameOf, getOrAdd, isClassSide, isObject, type Method } from '../../support/objects.js';
import { aBoolean, milliseconds, type Rules } from '../../support/option-rules.js';
import type { Application } from '../application.js';
import type { Attachment } from './attachments.js';
import { holderOf, membersNamed } from './callback-target.js';
import { Handles } from './handles.js';
import type { Provider } from '../nest/internals.js';
import { Throttle } from './throttle.js';

const RULES: Rules<CallbackOptions> = { static: aBoolean, callbackErrors: aCallbackErrorMode };
const AFTER_RULES: Rules<AfterOptions> = { ...RULES, throttleMs: milliseconds(0) };

/** Attaches and removes one app's callbacks. */
export class Callbacks {
  private readonly handles = new Handles();
  private readonly throttles = new WeakMap<Use, Throttle>();
  private readonly busy = {
    throttles: new Set<Throttle>(),
    runs: new Set<Promise<void>>(),
    isClosing: false,
  };
  /** For each provider with callback methods, what to do once it has an instance. */
  private readonly binders = new Map<Provider, ((instance: object) => void)[]>();
  private readonly providers = new WeakMap<Use, Provider>();

  constructor(private readonly app: Application) {}

  addFunction(request: CallbackRequest, callback: unknown): CallbackHandle {
    const isFunction = typeof callback === 'function';
    const use = callbackUse(
      request,
      (isFunction && callback.name) || `an anonymous ${request.hook} callback`,
    );
    if (!isFunction) {
      const className = classNameOf(holderOf(request.target, false, use.name));
      throw new AdviceUsageError(
        `Advisor#${request.hook} on ${className} needs a function as its third argument.`,
      );
    }
    use.hooks = this.hooksFor(use, request, callback as Method);
    return this.attach(use, request);
  }

  addAdvice(
    target: unknown,
    methods: unknown,
    advice: unknown,
    options: unknown,
    origin: Origin,
  ): CallbackHandle {
    const reference = acceptAdvice(advice, 'Advisor#advise');
    const use: AdviceUse = {
      advice: reference,
      options,
      origin,
      source: 'callback',
      order: 0,
      callbackErrors: undefined,
    };
    const [first] = [methods].flat();
    // The fourth argument is the advice's, so a name that only the class itself has means the static method.
    const isOnlyStatic = (type: object): boolean =>
      !findMember(holderOf(type, false, nameOf(use)), first as string) &&
      Boolean(findMember(type, first as string));
    return this.attach(use, {
      target,
      methods,
      options: { static: typeof target === 'function' && isOnlyStatic(target) },
    });
  }

  /** Attaches a provider's `@Before` and like methods. They start to run when `bind` has been given the instance. */
  addMethodsOf(provider: Provider, prototype: object): void {
    if (this.binders.has(provider)) return;
    for (const request of callbackMethodsAlong(prototype)) {
      const name = `${classNameOf(prototype)}#${String(request.key)}`;
      const binders = getOrAdd(this.binders, provider, () => []);
      this.app.faults.collect(() => {
        if (this.app.graph.lifetimeOf(provider) !== 'singleton') {
          throw new AdviceUsageError(
            `${name} is a callback, so its provider must be a singleton. Drop its scope.`,
          );
        }
        const use = callbackUse(request, name);
        this.providers.set(use, provider);
        this.attach(use, request);
        binders.push((instance) => {
          use.hooks = this.hooksFor(
            use,
            request,
            (Reflect.get(instance, request.key) as Method).bind(instance),
          );
        });
      });
    }
  }

  bind(provider: Provider, instance: object): void {
    const binders = this.binders.get(provider)?.splice(0) ?? [];
    for (const bind of binders) bind(instance);
    if (binders.length > 0) resetChains();
  }

  providerOf(use: Use): Provider | undefined {
    return this.providers.get(use);
  }

  removeAllOn(target: unknown): void {
    const holder = holderOf(target, false, 'Advisor#removeAllCallbacks');
    const holders = new Set([holder, isObject(target) ? target : holder]);
    for (const { uses } of [...holders].flatMap((one) => this.app.attachments.on(one))) {
      for (const use of uses.keys()) this.handles.remove(use);
    }
  }

  /** Makes the throttled runs that are pending, and waits for them. From here on nothing is throttled. */
  async flush(): Promise<void> {
    this.busy.isClosing = true;
    for (const throttle of this.busy.throttles) throttle.stop();
    await Promise.all(this.busy.runs);
  }

  close(): void {
    this.handles.removeAll();
  }

  private hooksFor(use: Use, { hook, options }: CallbackRequest, callback: Method): Advice {
    if (options?.throttleMs === undefined) return { [hook]: callback };
    const throttle = new Throttle(callback, options.throttleMs, this.busy);
    this.throttles.set(use, throttle);
    return { after: throttle.after };
  }

  private attach(use: Use, request: Pick<CallbackRequest, 'target' | 'methods' | 'options'>): CallbackHandle {
    const { app } = this;
    const holder = holderOf(request.target, request.options?.static ?? false, nameOf(use));
    if (app.isClosed) {
      throw new AdviceUsageError(
        `${nameOf(use)} cannot go on ${classNameOf(holder)}: its app has closed. Use an open one.`,
      );
    }
    const attached: Attachment[] = [];
    const detach = (): void => {
      for (const attachment of attached) app.attachments.remove(attachment, use);
      this.throttles.get(use)?.stop();
    };
    try {
      for (const member of membersNamed(holder, request.methods, nameOf(use))) {
        attached.push(app.attachments.add(holder, member, use));
      }
      for (const attachment of attached) app.checkAttached(use, attachment);
    } catch (error) {
      detach();
      throw error;
    }
    const opened = attached.filter(({ seam, uses }) => seam.place.holder !== holder && uses.size === 1);
    return this.handles.track(use, detach, isClassSide(holder) ? undefined : opened.map(({ seam }) => seam));
  }
}

function callbackUse({ hook, options = {}, origin }: CallbackRequest, name: string): CallbackUse {
  checkOptions(options, hook === 'after' ? AFTER_RULES : RULES, name);
  const { callbackErrors } = options;
  return { name, hook, hooks: undefined, source: 'callback', order: 0, callbackErrors, origin };
}
