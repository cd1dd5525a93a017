import { Collection, Entity, ManyToOne, OneToMany, PrimaryKey, Property } from '@mikro-orm/core';
import { MikroORM } from '@mikro-orm/libsql';
import { afterTest } from './app';

@Entity()
export class Author {
  @PrimaryKey({ type: 'number' }) id: number;
  @Property({ type: 'string' }) name: string;
  @Property({ type: 'string', unique: true }) email: string;
  @Property({ type: 'string', nullable: true }) password?: string;
  @OneToMany(() => Book, 'author') books = new Collection<Book>(this);
}

@Entity()
export class Book {
  @PrimaryKey({ type: 'number' }) id: number;
  @Property({ type: 'string' }) title: string;
  @ManyToOne(() => Author) author: Author;
}

/** MikroORM on an empty libsql database in memory. `em` is a fork. `sql` gains each statement that runs. */
export async function startMikroOrm(entities: any[] = [Author, Book]) {
  const sql: string[] = [];
  const orm = await MikroORM.init({ entities, dbName: ':memory:' });
  afterTest(() => orm.close(true));
  await orm.schema.createSchema();
  orm.em.getKnex().on('query', (query) => sql.push(query.sql));
  return { orm, em: orm.em.fork(), sql };
}
