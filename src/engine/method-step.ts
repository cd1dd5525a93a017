import type { Method } from '../reflect/objects.js';
import type { Step } from './layer.js';

export interface CallCounter {
  countCall(): void;
}

/** The end of every chain. V8 can inline the method only if it can count the arguments. */
export function defineMethodStep(method: Method, counter: CallCounter | undefined): Step {
  // Not `method.call`, which `redirectHandler` replaces on the function of a route or other handler.
  const call = Function.prototype.call as Method;
  return (receiver, args) => {
    counter?.countCall();
    switch (args.length) {
      case 0:
        return call.call(method, receiver);
      case 1:
        return call.call(method, receiver, args[0]);
      case 2:
        return call.call(method, receiver, args[0], args[1]);
      case 3:
        return call.call(method, receiver, args[0], args[1], args[2]);
      default:
        return Reflect.apply(method, receiver, args as unknown[]);
    }
  };
}
