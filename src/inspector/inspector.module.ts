import { Global, Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from '../module/advisor-core.module.js';
import { LibraryModule } from '../reflect/library-copies.js';
import { Inspector } from './inspector.service.js';
import { MaskingSettings } from './masking-settings.js';
import { CallWatcher } from './watch/call-watcher.js';
import { Watches } from './watch/watches.js';

const PROVIDERS = [Inspector, Watches, CallWatcher, MaskingSettings];

/** What an app has once, however often it imports `InspectorModule`. */
@LibraryModule
@Global()
@Module({ imports: [AdvisorCoreModule], providers: PROVIDERS, exports: PROVIDERS })
class InspectorCoreModule {}

/** Provides `Inspector` to the whole app. */
@LibraryModule
@Module({ imports: [InspectorCoreModule] })
export class InspectorModule {
  /** Import this once, in any module. */
  static forRoot(): DynamicModule {
    return { module: InspectorModule };
  }
}
