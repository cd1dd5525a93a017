// Never run, only type-checked. Each @ts-expect-error is a line that must not compile.
import { Auditable, AuditSink, type AuditRecord } from 'nestjs-advisor';

interface User {
  id: number;
  roles: string[];
}

declare function insertRow(row: { action: string; actor: User | null }): Promise<void>;
declare function insertName(name: string | null): void;

export class TableSink implements AuditSink<User> {
  write(record: AuditRecord<User>) {
    // @ts-expect-error the actor is null if its resolver failed
    void record.actor.id;
    // @ts-expect-error a user has no name
    void record.actor?.name;
    return insertRow(record);
  }
}

export class NameSink extends AuditSink {
  write({ actor }: AuditRecord<string>) {
    insertName(actor);
  }
}

export const inferred: AuditSink<User> = { write: (record) => insertRow(record) };

export class UntypedSink implements AuditSink {
  write(record: AuditRecord) {
    // @ts-expect-error without a type argument, the actor is any JSON
    insertName(record.actor);
  }
}

export class MismatchedSink implements AuditSink<User> {
  // @ts-expect-error the sink and its records disagree
  write(_record: AuditRecord<string>) {}
}

export class Users {
  @Auditable({ details: ({ args: [name] }, { result }) => ({ id: result?.id, name: name.trim() }) })
  // @ts-expect-error a user has no name
  @Auditable({ details: (_call, { result }) => result?.name })
  // @ts-expect-error there is no result after a failure
  @Auditable({ details: (_call, { result }) => result.id })
  add(name: string): Promise<User> {
    return Promise.resolve({ id: 1, roles: [name] });
  }
}
