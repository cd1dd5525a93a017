export { withAdvice } from './testing/with-advice.js';
