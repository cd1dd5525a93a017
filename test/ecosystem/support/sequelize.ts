import Libsql from 'libsql';
import { DataTypes, Sequelize } from 'sequelize';
import { afterTest } from './app';

/** What Sequelize uses of the package sqlite3, which would download a binary. */
class Database {
  private readonly db: Libsql.Database;

  constructor(
    readonly filename: string,
    _mode: number,
    opened: (error: null) => void,
  ) {
    this.db = new Libsql(filename);
    process.nextTick(opened, null);
  }

  serialize(work) {
    work();
  }

  run(sql, ...rest) {
    this.execute('run', sql, rest);
  }

  all(sql, ...rest) {
    this.execute('all', sql, rest);
  }

  close(closed?) {
    this.db.close();
    closed?.();
  }

  private execute(method: 'run' | 'all', sql: string, rest: any[]) {
    const done = typeof rest.at(-1) === 'function' ? rest.pop() : () => {};
    // Sequelize binds `$1`, `$2` and so on, in order. libsql takes no booleans.
    const values = Object.values(rest[0] ?? []).map((value) => (typeof value === 'boolean' ? +value : value));
    let result;
    try {
      const statement = this.db.prepare(values.length > 0 ? sql.replace(/\$(\d+)/g, '?$1') : sql);
      result = statement.reader ? statement.all(values) : statement.run(values);
    } catch (error: any) {
      // sqlite3 gives the primary code, and starts the message with it.
      const code = String(error.code).split('_', 2).join('_');
      return done.call({}, Object.assign(new Error(`${code}: ${error.message}`), { code }));
    }
    const rows = Array.isArray(result) ? result : [];
    const statement = { lastID: result.lastInsertRowid, changes: result.changes };
    done.call(statement, null, method === 'all' ? rows : undefined);
  }
}

/** Sequelize on an empty libsql database in memory, with a model `User`. `sql` gains each statement that runs. */
export async function startSequelize() {
  const sql: string[] = [];
  const sequelize = new Sequelize({
    dialect: 'sqlite',
    dialectModule: { Database },
    storage: ':memory:',
    logging: (line) => void sql.push(line.replace(/^Executing \(.*?\): /, '')),
  });
  afterTest(() => sequelize.close());
  const User: any = sequelize.define(
    'User',
    { email: { type: DataTypes.STRING, unique: true }, password: DataTypes.STRING },
    { timestamps: false },
  );
  await sequelize.sync();
  sql.length = 0;
  return { sequelize, User, sql };
}
