// The types that TypeScript may infer from a use of the API. With `declaration: true`, a user's file that exports such
// a use compiles only if an entry point gives each of them a name. test/types/exported*.ts show which are needed.
export type { AdviceOrRef, ArgsNeededBy, OptionsOf, OptionsThen } from './decorators/advice-types.js';
export type {
  AdvisedNames,
  AfterOptions,
  Attach,
  CallbackDecorator,
  CallbackOptions,
  Settled,
} from './decorators/callback.types.js';
export type { OptionsFrom } from './decorators/options-from.js';
export type {
  AdviceDecorator,
  DecoratorFactory,
  MethodCall,
  ResultOfMember,
  ReturnOfMember,
} from './decorators/typed-options.js';
export type { AdviceClass, AdviceSource, CallbackErrorMode } from './engine/advice.js';
export type { Class, Key, Token } from './reflect/objects.js';
