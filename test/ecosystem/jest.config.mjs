import root from '../../jest.config.js';

export default {
  testRegex: root.testRegex,
  testTimeout: 60_000,
  transform: root.transform,
  resolver: './support/resolver.cjs',
};
