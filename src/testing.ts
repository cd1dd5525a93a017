export { withAdvice } from './with-advice.js';
