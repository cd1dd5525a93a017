import type { DynamicModule, Provider, Type } from '@nestjs/common';
import { AdviceUsageError } from '../core.js';
import { containsOptionsFrom } from '../decorators/options-from.js';
import { checkOptions } from '../options/check-options.js';
import {
  checkAsyncOptions,
  providing,
  providingAsync,
  type AsyncOptions,
} from '../options/module-options.js';
import type { Rules } from '../options/option-rules.js';

/** The `forRoot` and `forRootAsync` of an integration: a global module that provides its checked options. */
export class IntegrationOptions<Options> {
  /** Inject this to get the options. */
  readonly token = Symbol('options');

  constructor(private readonly rules: Rules<Options>) {}

  /**
   * A provider of the options that fails the bootstrap, and that `forRoot` replaces. With default options
   * in its place, a module imported without `forRoot` would get a second store, or circuits of its own.
   */
  requireForRoot(moduleName: string): Provider {
    const useFactory = (): never => {
      throw new AdviceUsageError(
        `${moduleName} is imported without its options. Import ${moduleName}.forRoot() once, and nothing in other modules: it is global.`,
      );
    };
    return { provide: this.token, useFactory };
  }

  forRoot(module: Type, options: Options): DynamicModule {
    return { ...providing(module, this.token, this.checked(module, options)), global: true };
  }

  forRootAsync(module: Type, options: AsyncOptions<Options>): DynamicModule {
    checkAsyncOptions(options, module);
    return {
      ...providingAsync(module, this.token, options, (made) => this.checked(module, made)),
      global: true,
    };
  }

  private checked(module: Type, options: Options): Options {
    if (containsOptionsFrom(options)) {
      throw new AdviceUsageError(
        `${module.name} cannot take optionsFrom. Inject the provider in ${module.name}.forRootAsync.`,
      );
    }
    checkOptions(options, this.rules, module.name);
    return options;
  }
}
