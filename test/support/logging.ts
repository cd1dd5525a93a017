import { Auditable, AuditSink, Loggable } from 'nestjs-advisor';
import { bootWith, fail, thrownBy } from './app.js';

/** Boots a logged and audited service, and shows what becomes of the values that it is given. */
export async function watched(options: object = {}, loggable: object = {}) {
  let outcome: () => unknown = () => undefined;
  @Auditable(options)
  @Loggable({ result: true, ...options, ...loggable })
  class Service {
    run(..._args) {
      return outcome();
    }
  }
  const records: any[] = [];
  const sink = { provide: AuditSink, useValue: { write: (record) => records.push(record) } };
  const { subject: service, logs, errors } = await bootWith(Service, [sink]);

  const call = (args, work: () => unknown, throws = false) => {
    logs.entries.length = records.length = 0;
    outcome = work;
    if (throws) thrownBy(() => service.run(...args));
    else service.run(...args);
    if (errors.length > 0) throw errors[0];
    const [called, ended] = logs.entries.map(({ message }) => message);
    return {
      args: called.slice('Called: Service#run('.length, -1),
      outcome: ended.slice(called.length + ' => '.length),
      stack: logs.entries[1].rest[0],
      lines: [called, ended],
      record: records[0],
      everything: JSON.stringify([logs.entries, records]),
    };
  };
  return {
    given: (...args) => call(args, () => undefined),
    returning: (result, ...args) => call(args, () => result),
    throwing: (error, ...args) => call(args, () => fail(error), true),
  };
}
