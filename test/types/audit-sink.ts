// Never run, only type-checked. Each @ts-expect-error is a line that must not compile.
import { AuditSink, type AuditRecord } from 'nestjs-advisor';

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
