export { hasToWait } from '../options/method-checks.js';
