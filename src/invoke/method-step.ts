import { parentOf, type Key, type Method } from '../support/objects.js';
import type { Step } from './layer.js';

/** The end of every chain. V8 can inline the method only if it can count the arguments. */
export function methodStep(method: Method): Step {
  return (receiver, args) => {
    switch (args.length) {
      case 0:
        return Reflect.apply(method, receiver, []);
      case 1:
        return Reflect.apply(method, receiver, [args[0]]);
      case 2:
        return Reflect.apply(method, receiver, [args[0], args[1]]);
      case 3:
        return Reflect.apply(method, receiver, [args[0], args[1], args[2]]);
      default:
        return Reflect.apply(method, receiver, args) as unknown;
    }
  };
}

/** Looks the method up at each call, as `super` does, so that later changes to the parent are seen. */
export function inheritedStep(holder: object, key: Key): Step {
  return (receiver, args) =>
    Reflect.apply(Reflect.get(parentOf(holder)!, key, receiver) as Method, receiver, args) as unknown;
}
