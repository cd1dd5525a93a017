import { Global, Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from '../module/advisor-core.module.js';
import {
  checkAsyncOptions,
  providing,
  providingAsync,
  type AsyncOptions,
} from '../options/module-options.js';
import { LibraryModule } from '../reflect/library-copies.js';
import { checkedOptions, INSPECTOR_OPTIONS, type InspectorOptions } from './inspector-options.js';
import { Inspector } from './inspector.service.js';
import { MaskingSettings } from './masking-settings.js';
import { PageModule, withPage } from './server/page.module.js';
import { CallWatcher } from './watch/call-watcher.js';
import { Watches } from './watch/watches.js';

const PROVIDERS = [Inspector, Watches, CallWatcher, MaskingSettings];

/** The providers that an app has only once, however often it imports `InspectorModule`. */
@LibraryModule
@Global()
@Module({ imports: [AdvisorCoreModule], providers: PROVIDERS, exports: PROVIDERS })
class InspectorCoreModule {}

/** Provides `Inspector` to the whole app, and with a `path` serves the inspector's page. */
@LibraryModule
@Module({ imports: [InspectorCoreModule] })
export class InspectorModule {
  /** Import this once, in any module. */
  static forRoot(options: InspectorOptions = {}): DynamicModule {
    const checked = checkedOptions(options);
    if (checked.path === undefined) return { module: InspectorModule };
    return {
      module: InspectorModule,
      imports: [withPage(providing(PageModule, INSPECTOR_OPTIONS, checked))],
    };
  }

  /** Like `forRoot`, with options from a factory. A guard class may inject what `imports` export. */
  static forRootAsync(options: AsyncOptions<InspectorOptions>): DynamicModule {
    checkAsyncOptions(options, InspectorModule);
    const withOptions = providingAsync(PageModule, INSPECTOR_OPTIONS, options, checkedOptions);
    return { module: InspectorModule, imports: [withPage(withOptions)] };
  }
}
