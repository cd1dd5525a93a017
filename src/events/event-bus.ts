import { channel, type Channel } from 'node:diagnostics_channel';
import { ContextVariable } from '../context/context-variable.js';
import { detached, TRANSACTION_WATCHES } from '../context/holds.js';
import { AdviceUsageError } from '../errors/advisor.error.js';
import { logFailureOf } from '../errors/log-failure.js';
import { isThenable } from '../results/result-kind.js';
import type { AdviceEvent } from './advice-event.js';

/** The method that an event is about. */
type EventSource = Pick<AdviceEvent, 'className' | 'methodName'>;

interface Registration {
  readonly listener: (event: AdviceEvent) => unknown;
  readonly setsOffWork: boolean;
  isRunning: boolean;
  isRemoved: boolean;
}

/** The listeners whose work the present code is. It has them all, since two listeners may set each other off. */
const listenersAbove = new ContextVariable<readonly Registration[]>();

/**
 * The diagnostics channels by event type, which is faster than Node's own lookup. Bounded, since users make up types.
 */
const channels = new Map<string, Channel>();
const MAX_CHANNELS = 1000;

function channelOf(type: string): Channel {
  let found = channels.get(type);
  if (found) return found;
  if (typeof type !== 'string' || type === '') throw new TypeError('Its type must be a non-empty string.');
  found = channel(`nestjs-advisor:${type}`);
  if (channels.size < MAX_CHANNELS) channels.set(type, found);
  return found;
}

/** Takes the events of one app to its listeners, and to the process's diagnostics channels. */
export class EventBus {
  /** Replaced, never changed, so that a listener may add or remove one. */
  private registrations: readonly Registration[] = [];

  /** @param setsOffWork whether the listener may start asynchronous work. Following that turns the async context on. */
  listen(listener: (event: AdviceEvent) => unknown, setsOffWork = false): { remove(): void } {
    if (typeof listener !== 'function') {
      throw new AdviceUsageError('Advisor#onEvent takes a function, as in onEvent((event) => …).');
    }
    const added = { listener, setsOffWork, isRunning: false, isRemoved: false };
    this.registrations = [...this.registrations, added];
    return {
      remove: () => {
        added.isRemoved = true;
        this.registrations = this.registrations.filter((other) => other !== added);
      },
    };
  }

  /** Never throws. */
  emit({ className, methodName }: EventSource, type: string, details?: object): void {
    try {
      const published = channelOf(type);
      if (this.registrations.length === 0 && !published.hasSubscribers) return;

      const event = Object.assign({ type, className, methodName }, details);
      // No detail may pass for another type or method.
      event.type = type;
      event.className = className;
      event.methodName = methodName;
      for (const registration of this.registrations) notify(registration, event as AdviceEvent);
      if (published.hasSubscribers) TRANSACTION_WATCHES.leave(() => published.publish(event));
    } catch (thrown) {
      logFailureOf(`An event of ${className}#${methodName} could not be sent, because emit`, thrown);
    }
  }
}

/** A listener does not hear the events of its own work, or one that reads a cache or retries an alert would never end. */
function notify(registration: Registration, event: AdviceEvent): void {
  if (registration.isRunning) return;
  registration.isRunning = true;
  try {
    const returned = registration.setsOffWork
      ? callUnlessOwnWork(registration, event)
      : registration.listener(event);
    if (isThenable(returned)) returned.then(undefined, (thrown) => logListenerFailure(event, thrown));
  } catch (thrown) {
    logListenerFailure(event, thrown);
  } finally {
    registration.isRunning = false;
  }
}

function callUnlessOwnWork(registration: Registration, event: AdviceEvent): unknown {
  const above = listenersAbove.get();
  if (above?.includes(registration)) return undefined;
  const all = above ? [...above.filter(({ isRemoved }) => !isRemoved), registration] : [registration];
  const listen = (): unknown => {
    const returned = registration.listener(event);
    // A lazy query that the listener returns starts in its `then`, which `resolve` calls in this context.
    return isThenable(returned) ? Promise.resolve(returned) : undefined;
  };
  // The call does not wait for the listener, whose work must neither keep the call's locks nor count as the call's commit.
  return detached([TRANSACTION_WATCHES], () => listenersAbove.run(all, listen));
}

function logListenerFailure({ type, className, methodName }: AdviceEvent, thrown: unknown): void {
  logFailureOf(`An onEvent listener, for the event "${type}" of ${className}#${methodName},`, thrown);
}
