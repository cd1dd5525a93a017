import type { DynamicModule, Type } from '@nestjs/common';
import { checkOptions } from '../../errors/check-options.js';
import {
  ASYNC_RULES,
  asyncProvider,
  distinguishingProvider,
  type AsyncOptions,
} from '../../support/async-options.js';
import type { Rules } from '../../support/option-rules.js';

/** The `forRoot` and `forRootAsync` of an integration: a global module that provides its checked options. */
export class ModuleOptions<Options> {
  readonly token = Symbol('options');

  constructor(private readonly rules: Rules<Options>) {}

  given(module: Type, options: Options): DynamicModule {
    const provider = { provide: this.token, useValue: this.checked(module, options) };
    return { module, global: true, providers: [provider, distinguishingProvider()] };
  }

  made(module: Type, options: AsyncOptions<Options>): DynamicModule {
    checkOptions(options, ASYNC_RULES, `${module.name}.forRootAsync`);
    const provider = asyncProvider(this.token, options, (made) => this.checked(module, made));
    return {
      module,
      global: true,
      imports: options.imports ?? [],
      providers: [provider, distinguishingProvider()],
    };
  }

  private checked(module: Type, options: Options): Options {
    checkOptions(options, this.rules, module.name);
    return options;
  }
}
