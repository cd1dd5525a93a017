import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Advisor, Auditable, AuditSink, Fallback, Loggable } from 'nestjs-advisor';
import { CircuitBreaker, CircuitOpenError, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { fail, rejectionOf } from '../support/app.js';
import { KINDS, methodOf } from '../support/kinds.js';

afterEach(() => void jest.restoreAllMocks());

async function withBrokenLogger(kind: string, decorators: any[], providers: any[] = [], more: string[] = []) {
  const booted = await methodOf(kind, decorators, providers, { imports: [ResilienceAdviceModule.forRoot()] });
  for (const name of ['log', 'warn', 'error', 'debug', ...more]) {
    booted.logs[name] = () => fail(new Error('write after end, password=hunter2'));
  }
  const { mock } = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const warnings = (code: string) => mock.calls.filter(([, options]: any) => options.code === code);
  return { ...booted, warnings };
}

describe.each(KINDS)('a logger that throws, on a %s method,', (kind) => {
  it.each([[[]], [['isLevelEnabled']]])(
    'changes no outcome under Loggable, and warns once %j',
    async (more) => {
      const { call, warnings, errors } = await withBrokenLogger(kind, [Loggable()], [], more);
      const own = new Error('own');
      expect([await call(() => 1), await rejectionOf(call(() => fail(own))), errors]).toEqual([1, own, []]);
      expect(warnings('ADVISOR_LOGGER_FAILED')).toHaveLength(1);
      const shown = JSON.stringify(warnings('ADVISOR_LOGGER_FAILED'));
      expect([shown.includes('write after end'), shown.includes('hunter2')]).toEqual([true, false]);
    },
  );

  it('leaves a fallback its answer', async () => {
    const { call, warnings } = await withBrokenLogger(kind, [Fallback({ use: () => 'spare' })]);
    expect([await call(() => fail()), warnings('ADVISOR_LOGGER_FAILED').length]).toEqual(['spare', 1]);
  });

  it('loses an audit record that it should print, which is reported', async () => {
    const { app, call, warnings } = await withBrokenLogger(kind, [Auditable({ action: 'refund' })]);
    const heard: string[] = [];
    app.get(Advisor).onEvent(({ type }) => heard.push(type));
    expect([await call(() => 1), heard]).toEqual([1, ['audit-lost']]);
    expect(warnings('ADVISOR_AUDIT_RECORD_LOST').map(([text]) => text)).toEqual([
      expect.stringMatching(/the logger threw.*refund/),
    ]);
  });

  it('does not hide a record that the sink has lost', async () => {
    const sink = { provide: AuditSink, useValue: { write: () => fail() } };
    const { call, warnings } = await withBrokenLogger(kind, [Auditable()], [sink]);
    expect((await rejectionOf(call(() => 1))).name).toBe('CallbackError');
    expect(warnings('ADVISOR_AUDIT_RECORD_LOST')).toHaveLength(1);
  });
});

it('a circuit opens although the logger throws', async () => {
  const { call } = await withBrokenLogger('Promise', [CircuitBreaker({ failures: 1 })]);
  await expect(call(() => fail())).rejects.toThrow('boom');
  await expect(call(() => 1)).rejects.toThrow(CircuitOpenError);
});
