import { Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from './advisor-core.module.js';
import { rootContribution, type AdvisorOptions } from './advisor.options.js';
import { CONTRIBUTION, FEATURE_RULES, type AdvisorFeatureOptions } from '../bootstrap/core-options.js';
import { checkOptions } from '../options/check-options.js';
import { Origin } from '../reflect/origin.js';
import { LibraryModule } from '../reflect/library-copies.js';
import {
  checkAsyncOptions,
  providing,
  providingAsync,
  type AsyncOptions,
} from '../options/module-options.js';

/** Makes advice run in an app, and provides `Advisor` and the built-in advice to every module. */
@LibraryModule
@Module({ imports: [AdvisorCoreModule] })
export class AdvisorModule {
  /** Import this once, in any module. The options of several imports add up. */
  static forRoot(options: AdvisorOptions = {}): DynamicModule {
    const contribution = rootContribution(options, new Origin(AdvisorModule.forRoot));
    return { ...providing(AdvisorModule, CONTRIBUTION, contribution), global: true };
  }

  /** Like `forRoot`, with options from a factory. What the factory injects may itself be advised. */
  static forRootAsync(options: AsyncOptions<AdvisorOptions>): DynamicModule {
    checkAsyncOptions(options, AdvisorModule);
    const origin = new Origin(AdvisorModule.forRootAsync);
    const accept = (made: AdvisorOptions): unknown => rootContribution(made, origin);
    return { ...providingAsync(AdvisorModule, CONTRIBUTION, options, accept), global: true };
  }

  /** Adds classes, pointcuts and intended orders from any module. They apply to the whole app. */
  static forFeature(options: AdvisorFeatureOptions): DynamicModule {
    checkOptions(options, FEATURE_RULES, 'AdvisorModule.forFeature');
    return providing(AdvisorModule, CONTRIBUTION, { options, origin: new Origin(AdvisorModule.forFeature) });
  }
}
