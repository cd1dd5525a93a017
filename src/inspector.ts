export { InspectorModule } from './inspector/inspector.module.js';
export type { InspectorOptions } from './inspector/inspector-options.js';
export { Inspector } from './inspector/inspector.service.js';
export type { CallTree, CallTreeEvent } from './inspector/watch/call-tree.js';
export type { WatchOptions, WatchSelector } from './inspector/watch/watch-options.js';
