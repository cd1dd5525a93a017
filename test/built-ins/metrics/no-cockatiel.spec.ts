import { expect, it, jest } from '@jest/globals';

const missing = () => {
  throw new Error('cockatiel is not installed');
};
// One for CommonJS, and one for ES modules.
jest.doMock('cockatiel', missing);
jest.unstable_mockModule('cockatiel', missing);

it('the metrics entries load without cockatiel, which only the resilience entry needs', async () => {
  expect(await import('nestjs-advisor/prometheus')).toHaveProperty('PrometheusAdviceModule');
  expect(await import('nestjs-advisor/opentelemetry')).toHaveProperty('OtelAdviceModule');
  await expect(import('nestjs-advisor/resilience')).rejects.toThrow('not installed');
});
