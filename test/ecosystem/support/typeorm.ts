import { ClsPluginTransactional } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { ClsModule } from 'nestjs-cls';
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { afterTest } from './app';

@Entity('users')
export class User {
  @PrimaryGeneratedColumn() id: number;
  @Column('text', { unique: true }) email: string;
  @Column('text', { nullable: true }) password: string | null;
}

/**
 * TypeORM on an empty sql.js database. `sql` gains each statement that runs.
 * `imports` give an app the `DataSource`, and `@Transactional()` with its `TransactionHost`.
 */
export async function startTypeOrm(entities: any[] = [User]) {
  const sql: string[] = [];
  const ignore = () => {};
  const logger = {
    logQuery: (query) => void sql.push(query),
    logQueryError: ignore,
    logQuerySlow: ignore,
    logSchemaBuild: ignore,
    logMigration: ignore,
    log: ignore,
  };
  const dataSource = new DataSource({ type: 'sqljs', entities, synchronize: true, logger });
  await dataSource.initialize();
  afterTest(() => dataSource.destroy());
  sql.length = 0;

  const database = {
    module: class DatabaseModule {},
    global: true,
    providers: [{ provide: DataSource, useValue: dataSource }],
    exports: [DataSource],
  };
  const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
  const cls = ClsModule.forRoot({ global: true, plugins: [new ClsPluginTransactional({ adapter })] });
  return { dataSource, sql, imports: [database, cls] };
}
