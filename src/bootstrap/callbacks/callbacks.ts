import { acceptAdvice } from '../../decorators/advice-reference.js';
import type { CallbackSpec } from '../../decorators/callback.decorators.js';
import type { AfterOptions, CallbackHandle, CallbackOptions } from '../../decorators/callback.types.js';
import { findMember } from '../../decorators/members.js';
import { aCallbackErrorMode } from '../../decorators/placement.js';
import { nameOf, resolveAdvice, type AdviceUse, type CallbackUse, type Use } from '../../engine/use.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { checkOptions } from '../../options/check-options.js';
import { aBoolean, milliseconds, type Rules } from '../../options/option-rules.js';
import { identityOf } from '../../reflect/identity.js';
import { isObject, type Method } from '../../reflect/objects.js';
import type { Origin } from '../../reflect/origin.js';
import type { Attachments } from '../declared/attachments.js';
import type { AppModules } from '../modules/app-modules.js';
import { moduleThatAdded } from '../modules/module-state.js';
import type { Attacher } from './attacher.js';
import { keysNamed, membersNamed, readTarget } from './callback-target.js';
import { Handles } from './handles.js';
import { Throttle, type ThrottleActivity } from './throttle.js';
import { isNearestPlacement, TokenCallbacks } from './token-callbacks.js';

const RULES: Rules<CallbackOptions> = {
  static: aBoolean,
  callbackErrors: aCallbackErrorMode,
  passive: aBoolean,
};
const AFTER_RULES: Rules<AfterOptions> = { ...RULES, throttleMs: milliseconds(0) };

let attachCount = 0;

/** Attaches and removes one app's callbacks. A callback's target is a class, a single object or an injection token. */
export class Callbacks {
  readonly tokens: TokenCallbacks;
  private readonly handles = new Handles();
  private readonly throttles = new WeakMap<Use, Throttle>();
  private readonly activity: ThrottleActivity = {
    throttles: new Set(),
    pendingCallbacks: new Set(),
    isClosing: false,
  };

  constructor(
    private readonly modules: AppModules,
    private readonly attachments: Attachments,
    private readonly attacher: Attacher,
  ) {
    this.tokens = new TokenCallbacks(modules.graph, attacher);
  }

  /** For `Advisor#before` and its like. */
  addFunction(spec: CallbackSpec, callback: unknown): CallbackHandle {
    const isFunction = typeof callback === 'function';
    const use = callbackUse(spec, (isFunction && callback.name) || `an anonymous ${spec.hook} callback`);
    if (!isFunction) {
      const { label } = readTarget(spec.target, false, use.name);
      throw new AdviceUsageError(`Advisor#${spec.hook} on ${label} needs a function as its third argument.`);
    }
    this.setHooks(use, spec, callback as Method);
    return this.attach(use, spec);
  }

  /** For `Advisor#advise`. */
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
      addedBy: this.modules.bringing(resolveAdvice(reference)),
    };
    const [first] = [methods].flat();
    // `advise` has no `static` option, so a name that only the class itself has means the static method.
    const isOnlyStatic = (type: object): boolean =>
      !findMember(readTarget(type, false, nameOf(use)).holder!, first as string) &&
      Boolean(findMember(type, first as string));
    return this.attach(use, {
      target,
      methods,
      options: { static: typeof target === 'function' && isOnlyStatic(target) },
    });
  }

  removeAllOn(target: unknown): void {
    const { token, holder } = readTarget(target, false, 'Advisor#removeAllCallbacks');
    for (const use of this.tokens.usesOn(token)) this.handles.remove(use);
    const holders = new Set([holder, target].filter(isObject).map(identityOf));
    for (const { uses } of [...holders].flatMap((one) => this.attachments.on(one))) {
      for (const use of uses.keys()) this.handles.remove(use);
    }
  }

  /** For the shutdown: runs the pending throttled callbacks and waits for them. From here on nothing is throttled. */
  async flush(): Promise<void> {
    this.activity.isClosing = true;
    for (const throttle of this.activity.throttles) throttle.stop();
    await Promise.all(this.activity.pendingCallbacks);
  }

  close(): void {
    this.handles.removeAll();
  }

  reopen(): void {
    this.activity.isClosing = false;
  }

  /** Makes the callback the use's only hook, behind a throttle if the options ask for one. */
  setHooks(use: CallbackUse, { hook, options }: CallbackSpec, callback: Method): void {
    const throttle =
      options?.throttleMs === undefined
        ? undefined
        : new Throttle(callback, options.throttleMs, this.activity);
    if (throttle) this.throttles.set(use, throttle);
    use.hooks = { [hook]: throttle?.after ?? callback };
    for (const check of this.attacher.takeChecksOf(use)) check();
  }

  /** Attaches the use to all the named methods, or throws and attaches it to none. */
  attach(use: Use, spec: Pick<CallbackSpec, 'target' | 'methods' | 'options'>): CallbackHandle {
    const name = nameOf(use);
    const { token, holder, label } = readTarget(spec.target, spec.options?.static ?? false, name);
    if (this.modules.status.isClosed) {
      throw new AdviceUsageError(`${name} cannot go on ${label}: its app has closed. Use an open one.`);
    }
    const keys = keysNamed(spec.methods, label, name);
    // A class that is a token may leave a method abstract.
    const ownKeys = keys.filter((key) => token === undefined || (holder && findMember(holder, key)));
    const members = holder ? membersNamed(holder, ownKeys, name) : [];
    use.sequence = ++attachCount;
    const condition = token === undefined ? undefined : isNearestPlacement;
    const attached =
      holder && this.attacher.attach({ use, holder, members, claimsHolder: members.length > 0, condition });
    const detach = (): void => {
      this.tokens.remove(use);
      this.attacher.takeChecksOf(use);
      attached?.detach();
      this.throttles.get(use)?.stop();
    };
    const handle = this.handles.track(use, detach, attached?.classWrappers);
    try {
      if (token !== undefined) this.tokens.add({ use, token, keys, prototype: holder });
    } catch (error) {
      handle.remove();
      throw error;
    }
    const declaredIn = use.advice ? undefined : moduleThatAdded(use);
    (declaredIn ?? this.modules.beingMade)?.addCallback(handle);
    return handle;
  }
}

/** Checks a callback's options, and makes its use. The hook itself comes later, from `setHooks`. */
export function callbackUse(
  { hook, options = {}, origin, decoratorName }: CallbackSpec,
  name: string,
): CallbackUse {
  checkOptions(options, hook === 'after' ? AFTER_RULES : RULES, name);
  const { callbackErrors, passive } = options;
  if (passive && hook === 'around') {
    throw new AdviceUsageError(
      `${name} cannot be passive: what an around callback throws is the call's outcome. Drop "passive", or use before or after.`,
    );
  }
  return {
    name,
    hook,
    hooks: undefined,
    source: 'callback',
    order: 0,
    callbackErrors,
    origin,
    options,
    decoratorName,
  };
}
