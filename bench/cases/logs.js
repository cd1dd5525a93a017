const assert = require('node:assert/strict');
const { Logger } = require('@nestjs/common');
const { Auditable, AuditSink, Loggable } = require('nestjs-advisor');
const { shopArguments } = require('./shop.js');
const { ORDER, wrapping } = require('./support.js');

const SECRET = /password|secret|token|authorization|cookie|api_?key/i;
const masked = (key, value) => (SECRET.test(key) ? '[REDACTED]' : value);
/** A request is circular, so a hand-written logger has to leave it out. */
const maskedWithoutRequest = (key, value) => (key === 'req' ? '[Request]' : masked(key, value));

function logging({ isOn = false, isAsync = false, isLarge = false }) {
  const args = isLarge ? shopArguments() : [42, ORDER];
  const replacer = isLarge ? maskedWithoutRequest : masked;
  const log = { lines: 0, bytes: 0, last: '' };
  const logger = {
    // A logger has to read the whole line, which joins its pieces.
    log: (line) => void (log.lines++, (log.bytes += Buffer.byteLength((log.last = line)))),
    error() {},
    warn() {},
    isLevelEnabled: () => isOn,
  };
  return {
    advisor: Loggable(),
    baseline: wrapping((method, className, key) => {
      const own = new Logger(className);
      const describe = (args) => `${className}#${key}(${JSON.stringify(args, replacer)})`;
      const fail = (args, error) => {
        own.error(`Failed: ${describe(args)} => ${error}`);
        throw error;
      };
      return function (...args) {
        if (own.localInstance.isLevelEnabled('log')) own.log(`Called: ${describe(args)}`);
        try {
          const result = method.apply(this, args);
          return isAsync ? result.catch((error) => fail(args, error)) : result;
        } catch (error) {
          return fail(args, error);
        }
      };
    }),
    args,
    isAsync,
    ready: (app) => app.useLogger(logger),
    check({ calls, runs }) {
      assert.deepEqual([runs, log.lines], [calls, isOn ? calls : 0]);
      if (isOn)
        assert.match(log.last, isLarge ? /shop.*REDACTED.*AddingItems/ : /42.*Jane Doe.*B-200.*REDACTED/);
      assert.doesNotMatch(log.last, /tok_12345678/);
    },
  };
}

function auditing() {
  const trail = { records: 0, last: undefined };
  const sink = { write: (record) => void (trail.records++, (trail.last = record)) };
  return {
    advisor: Auditable(),
    baseline: wrapping(
      (method, className, methodName) =>
        async function (...args) {
          const record = {
            at: new Date().toISOString(),
            className,
            methodName,
            args: JSON.parse(JSON.stringify(args, masked)),
            outcome: 'failure',
            durationMs: 0,
          };
          const startedAt = performance.now();
          try {
            const result = await method.apply(this, args);
            record.outcome = 'success';
            return result;
          } finally {
            record.durationMs = performance.now() - startedAt;
            sink.write(record);
          }
        },
    ),
    providers: [{ provide: AuditSink, useValue: sink }],
    args: [42, ORDER],
    isAsync: true,
    check({ calls }) {
      assert.deepEqual([trail.records, trail.last.outcome], [calls, 'success']);
      assert.deepEqual(trail.last.args, [42, { ...ORDER, paymentToken: '[REDACTED]' }]);
    },
  };
}

module.exports = { logging, auditing };
