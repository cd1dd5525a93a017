import { createAdvisor } from './advise.decorator.js';
import type { ArgsNeededBy, OptionsOf } from './advice-types.js';
import type { DecoratorFactory } from './typed-options.js';
import { noteBuiltIn } from '../errors/built-in-facts.js';
import type { Class } from '../reflect/objects.js';

/** `createAdvisor`, with the names by which messages speak of the decorator and of the module that it needs. */
export function builtIn<Instance extends object>(
  name: string,
  advice: Class<Instance>,
  moduleName?: string,
  callsInto = 'the functions in its options',
): DecoratorFactory<OptionsOf<Instance>, ArgsNeededBy<Instance>> {
  noteBuiltIn(advice, { name, moduleName, callsInto });
  return Object.defineProperty(createAdvisor(advice), 'name', { value: name });
}
