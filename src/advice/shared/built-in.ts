import { createAdvisor } from '../../core.js';
import type { ArgsNeededBy, OptionsOf } from '../../declare/placement.js';
import type { DecoratorFactory } from '../../declare/typed-options.js';
import { noteBuiltIn } from '../../support/built-in-facts.js';
import type { Class } from '../../support/objects.js';

/** `createAdvisor`, with the names by which messages speak of the decorator and of the module that it needs. */
export function builtIn<Instance extends object>(
  name: string,
  advice: Class<Instance>,
  moduleName?: string,
  callsInto = 'the functions in its options',
): DecoratorFactory<OptionsOf<Instance>, ArgsNeededBy<Instance>> {
  noteBuiltIn(advice, { moduleName, callsInto });
  return Object.defineProperty(createAdvisor(advice), 'name', { value: name });
}
