import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { AdvisorCoreModule } from './advisor-core.module.js';
import { rootContribution, type AdvisorOptions } from './advisor.options.js';
import { CONTRIBUTION, FEATURE_RULES, type AdvisorFeatureOptions } from './discover/settings.js';
import { checkOptions } from './errors/check-options.js';
import { Origin } from './invoke/origin.js';
import {
  ASYNC_RULES,
  asyncProvider,
  distinguishingProvider,
  type AsyncOptions,
} from './support/async-options.js';

/** Makes advice run in an app, and provides `Advisor` and the built-in advice to every module. */
@Module({ imports: [AdvisorCoreModule] })
export class AdvisorModule {
  /** Import this once, in any module. The options of several imports add up. */
  static forRoot(options: AdvisorOptions = {}): DynamicModule {
    const origin = new Origin(AdvisorModule.forRoot);
    return {
      ...contributing({ provide: CONTRIBUTION, useValue: rootContribution(options, origin) }),
      global: true,
    };
  }

  /** The same, with options from a factory. What the factory injects may itself be advised. */
  static forRootAsync(options: AsyncOptions<AdvisorOptions>): DynamicModule {
    checkOptions(options, ASYNC_RULES, 'AdvisorModule.forRootAsync');
    const origin = new Origin(AdvisorModule.forRootAsync);
    const provider = asyncProvider(CONTRIBUTION, options, (made) => rootContribution(made, origin));
    return { ...contributing(provider), imports: options.imports ?? [], global: true };
  }

  /** Adds classes and pointcuts from any module. They apply to the whole app. */
  static forFeature(options: AdvisorFeatureOptions): DynamicModule {
    checkOptions(options, FEATURE_RULES, 'AdvisorModule.forFeature');
    return contributing({
      provide: CONTRIBUTION,
      useValue: { options, origin: new Origin(AdvisorModule.forFeature) },
    });
  }
}

function contributing(provider: Provider): DynamicModule {
  return { module: AdvisorModule, providers: [provider, distinguishingProvider()] };
}
