import { createAdvisor } from '../../core.js';
import type { ArgsNeededBy, OptionsOf } from '../../declare/placement.js';
import type { DecoratorFactory } from '../../declare/typed-options.js';
import type { Class } from '../../support/objects.js';
import { noteProvidingModule } from '../../support/providing-modules.js';

/** `createAdvisor`, with the names by which messages speak of the decorator and of the module that it needs. */
export function builtIn<Instance extends object>(
  name: string,
  advice: Class<Instance>,
  moduleName?: string,
): DecoratorFactory<OptionsOf<Instance>, ArgsNeededBy<Instance>> {
  if (moduleName) noteProvidingModule(advice, moduleName);
  return Object.defineProperty(createAdvisor(advice), 'name', { value: name });
}
