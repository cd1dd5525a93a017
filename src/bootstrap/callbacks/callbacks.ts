import { acceptAdvice } from '../../decorators/advice-reference.js';
import type { CallbackSpec } from '../../decorators/callback.decorators.js';
import type { AfterOptions, CallbackHandle, CallbackOptions } from '../../decorators/callback.types.js';
import { findMember, type Member } from '../../decorators/members.js';
import { aCallbackErrorMode } from '../../decorators/placement.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { checkOptions } from '../../options/check-options.js';
import type { Origin } from '../../reflect/origin.js';
import { identityOf } from '../../reflect/identity.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { nameOf, resolveAdvice, type AdviceUse, type CallbackUse, type Use } from '../../engine/use.js';
import { getOrAdd, isClassSide, isObject, type Method } from '../../reflect/objects.js';
import { aBoolean, milliseconds, type Rules } from '../../options/option-rules.js';
import type { Cleanups } from '../found/cleanups.js';
import type { Attachment, Attachments } from '../declared/attachments.js';
import { keysNamed, membersNamed, readTarget } from './callback-target.js';
import { Handles } from './handles.js';
import { Throttle, type ThrottleActivity } from './throttle.js';
import {
  isOnAutoMock,
  letMockWait,
  substituteFor,
  type AttachCopy,
  type TokenCallbacks,
} from './token-callbacks.js';

const RULES: Rules<CallbackOptions> = {
  static: aBoolean,
  callbackErrors: aCallbackErrorMode,
  passive: aBoolean,
};
const AFTER_RULES: Rules<AfterOptions> = { ...RULES, throttleMs: milliseconds(0) };

let attachCount = 0;

/** What callbacks need of the app that they are attached in. */
interface CallbackTargets {
  /** Makes the app own a class's instances or a single object, until the returned function is called. */
  claim(holder: object | undefined): () => void;
  /** Throws if the use cannot run on the wrapper's method. */
  check(use: Use, wrapper: Wrapper, holder: object): void;
  /** Gives what undoes the work of the advice's `prepare`. */
  trackRemovable(use: AdviceUse): Cleanups;
  /** The app's classes, among which copies of a mixin's method are looked for. */
  knownPrototypes(this: void): Iterable<object>;
  /** If the caller is part of a lazy load: the module of that load that provides the advice, if one does. */
  loadingModuleWith(advice: unknown): object | undefined;
}

/** Attaches and removes one app's callbacks. */
export class Callbacks {
  private readonly handles = new Handles();
  private readonly throttles = new WeakMap<Use, Throttle>();
  private readonly activity: ThrottleActivity = {
    throttles: new Set(),
    pendingCallbacks: new Set(),
    isClosing: false,
  };
  /** The checks to repeat once a use has its hook, by the `sequence` that it shares with its copies. */
  private readonly awaitingHooks = new Map<number, (() => void)[]>();
  private isClosed = false;

  /** @param onAttach told of each callback, so that a lazy load can take back those that it brought */
  constructor(
    private readonly attachments: Attachments,
    private readonly tokens: TokenCallbacks,
    private readonly targets: CallbackTargets,
    private readonly onAttach: (handle: CallbackHandle) => void,
  ) {}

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
      addedBy: this.targets.loadingModuleWith(resolveAdvice(reference)),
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
    this.isClosed = true;
    this.handles.removeAll();
  }

  reopen(): void {
    this.isClosed = this.activity.isClosing = false;
  }

  /** Makes the callback the use's only hook, behind a throttle if the options ask for one. */
  setHooks(use: CallbackUse, { hook, options }: CallbackSpec, callback: Method): void {
    const throttle =
      options?.throttleMs === undefined
        ? undefined
        : new Throttle(callback, options.throttleMs, this.activity);
    if (throttle) this.throttles.set(use, throttle);
    use.hooks = { [hook]: throttle?.after ?? callback };
    const checks = this.awaitingHooks.get(use.sequence!) ?? [];
    this.awaitingHooks.delete(use.sequence!);
    for (const check of checks) check();
  }

  /** Attaches the use to all the named methods, or throws and attaches it to none. */
  attach(use: Use, spec: Pick<CallbackSpec, 'target' | 'methods' | 'options'>): CallbackHandle {
    const name = nameOf(use);
    const { token, holder, label } = readTarget(spec.target, spec.options?.static ?? false, name);
    if (this.isClosed) {
      throw new AdviceUsageError(`${name} cannot go on ${label}: its app has closed. Use an open one.`);
    }
    const keys = keysNamed(spec.methods, label, name);
    // A class that is a token may leave a method abstract.
    const ownKeys = keys.filter((key) => token === undefined || (holder && findMember(holder, key)));
    const members = holder ? membersNamed(holder, ownKeys, name) : [];
    use.sequence = ++attachCount;
    const copies = token === undefined ? undefined : new Handles();
    const handle = this.attachTo(use, holder, members, this.handles, () => {
      this.tokens.remove(use);
      this.awaitingHooks.delete(use.sequence!);
      copies?.removeAll();
    });
    try {
      const attachCopy: AttachCopy = (...placement) => this.attachTo(...placement, copies!);
      if (copies) this.tokens.add({ use, token, keys, prototype: holder, attachCopy });
    } catch (error) {
      handle.remove();
      throw error;
    }
    // A callback from `@Before` and its like is not reported: `CallbackMethods` removes it if its module fails.
    if (use.advice ?? !use.addedBy) this.onAttach(handle);
    return handle;
  }

  /** @param handles the app's, or those of one token's callback if the use is a copy of that */
  private attachTo(
    use: Use,
    holder: object | undefined,
    members: Member[],
    handles: Handles,
    onDetach?: () => void,
  ): CallbackHandle {
    const isCopy = handles !== this.handles;
    const attached: Attachment[] = [];
    const cleanups = use.advice && this.targets.trackRemovable(use);
    let release: (() => void) | undefined;
    const detach = (): void => {
      for (const attachment of attached) this.attachments.remove(attachment, use);
      onDetach?.();
      release?.();
      this.throttles.get(use)?.stop();
      cleanups?.run();
    };
    const check = (): void => {
      for (const { wrapper } of attached) {
        if (isCopy) letMockWait(use, wrapper);
        this.targets.check(use, wrapper, holder!);
      }
    };
    try {
      for (const member of members) {
        attached.push(this.attachments.add(holder!, member, use, this.targets.knownPrototypes));
        if (isCopy) substituteFor(use, attached.at(-1)!.wrapper);
      }
      // The app owns what it provides already, and a copy must not make it own other instances of that class.
      release = this.targets.claim(
        (isCopy && !isOnAutoMock(use)) || members.length === 0 ? undefined : holder,
      );
      check();
    } catch (error) {
      detach();
      throw error;
    }
    const firstOnInherited = attached.filter(
      ({ wrapper, uses }) => wrapper.location.holder !== holder && uses.size === 1,
    );
    const isSingleObject = holder && !isClassSide(holder);
    // The check of the bootstrap goes by class, and would miss a single object.
    if (isSingleObject && !use.advice && !use.hooks) {
      getOrAdd(this.awaitingHooks, use.sequence!, () => []).push(check);
    }
    return handles.track(
      use,
      detach,
      isSingleObject ? firstOnInherited.map(({ wrapper }) => wrapper) : undefined,
    );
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
