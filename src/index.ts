export * from './core.js';
export { AdvisorModule } from './advisor.module.js';
export type { AdvisorOptions } from './advisor.options.js';
export { Advisor } from './advisor.service.js';
export type { MethodDescription } from './discover/description.js';
export type { Pointcut } from './discover/pointcut.js';

export { CallLogger, Loggable, type LoggableOptions } from './advice/logging/call-logger.js';
