const assert = require('node:assert/strict');
const { Auditable, AdvisorModule, AuditSink } = require('nestjs-advisor');
const { cell, decorate, fastestRound, start, times } = require('./support.js');

const repeated = (unit) => (size) => [unit.repeat(size / unit.length)];

/** Each gives arguments of about `size` characters. An audit record takes strings of up to 10,000. */
const INPUTS = {
  'pieces of a mask as secrets': (size) => [
    { password: times(50, (index) => (index % 2 ? 'TED]' : '[RED')) },
    '[REDACTED]'.repeat(size / 10),
  ],
  'a secret that overlaps itself': (size) => [{ password: 'aaaaaaaa' }, 'a'.repeat(size)],
  labels: repeated('token=a '),
  'harmless labels': repeated('a.b[c]='),
  'open quotes and brackets': repeated('session:{"\\'),
  'starts of URLs': repeated('a://b:c'),
  'starts of JWTs': repeated('eyJ'),
  'starts of keys': repeated('-----BEGIN PRIVATE KEY'),
  'SQL with open strings': repeated("insert into a (pin) values ('\\', ("),
  'starts of SQL': repeated('update a'),
  "starts of databases' errors": repeated("Key (a)=(Duplicate entry '"),
  digits: repeated('4242 '),
};

cell(async ({ sizes }) => {
  let record;
  class Service {
    run() {}
  }
  decorate(Service, 'run', [Auditable()]);
  const sink = { provide: AuditSink, useValue: { write: (written) => void (record = written) } };
  const app = await start({ imports: [AdvisorModule.forRoot()], providers: [Service, sink] });
  const service = app.get(Service);
  const rows = [];
  for (const [name, make] of Object.entries(INPUTS)) {
    const row = [name];
    for (const size of sizes) {
      const args = make(size);
      row.push((await fastestRound(() => service.run(...args), { rounds: 10, calls: 20 })) / 1000);
      assert.equal(record.args.length, args.length, 'the call was recorded');
    }
    rows.push(row);
  }
  await app.close();
  return rows;
});
