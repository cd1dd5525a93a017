import { isObject } from '../reflect/objects.js';
import { hasShape, readPath, type Shape } from './error-shapes.js';

/** Where ORMs keep the driver's error: TypeORM, Sequelize, Objection, Prisma, and Drizzle with the language's own. */
const WRAPPER_PATHS = ['driverError', 'original', 'nativeError', 'meta.driverAdapterError', 'cause'];
const MAX_WRAPPERS = 8;

/** Where a SQLSTATE is kept: by MySQL's drivers, by Prisma's adapters, for Prisma's raw queries, and by all others. */
const SQL_STATE_PATHS = ['sqlState', 'originalCode', 'meta.code', 'code'];
/** The standard's classes and PostgreSQL's own. Node's `EPIPE` and Prisma's `P2002` have five characters too. */
const SQL_STATE = /^(\d[\dA-Z]|F0|H[VY]|P0|XX)[\dA-Z]{3}$/;

/** Prisma's codes for a broken unique key, foreign key or other constraint, and for a write conflict. */
const PRISMA_CONSTRAINT = /^P200[234]$/;
const PRISMA_CONFLICT = 'P2034';

/** What shows a database's error that has no SQLSTATE, such as a lost connection. */
const DATABASE_SIGNS: readonly Shape[] = [
  ['code', /^(P[12]\d{3}|SQLITE_\w+)$/],
  [
    'name',
    /^(Query(Failed|RunnerAlreadyReleased)Error|(PrismaClient|Mongo|Sequelize)\w*Error|DriverException)$/,
  ],
  ['message', /^(Failed query: |Connection terminated|Client has encountered a connection error)/],
];

/** A missing row, or a broken constraint that lacks the SQLSTATE class 23. */
const ABOUT_DATA: readonly Shape[] = [
  ['code', /^P20(0[1-4]|1[1458]|25)$/], // Prisma
  ['errno', /^(3819|1364)$/], // MySQL gives a broken CHECK and an omitted NOT NULL column the general state HY000
  ['message', /\b(UNIQUE|NOT NULL|CHECK|FOREIGN KEY) constraint failed/], // SQLite's drivers
  ['message', /^(E11000 duplicate key|Document failed validation)/], // MongoDB
  ['name', /^(Entity|Document)?NotFoundError$/], // TypeORM, Mongoose, MikroORM
  ['message', /^no result$/], // Kysely
  ['name', /ConstraintViolationException$/], // MikroORM
  ['name', /^Sequelize(EmptyResult|\w+Constraint)Error$/],
];

/** A value that does not fit its column, and lacks the SQLSTATE class 22. */
const UNFIT_VALUE: readonly Shape[] = [
  ['code', /^P20(0[067]|1[29]|2[03]|33)$/], // Prisma
  ['code', /^(WARN_DATA_TRUNCATED|ER_TRUNCATED_WRONG_VALUE_FOR_FIELD|ER_WRONG_VALUE_FOR_TYPE)$/], // MySQL
  ['code', /^SQLITE_(MISMATCH|TOOBIG)$/],
];

/** The error, and the errors that it wraps. */
export function errorsWithin(error: unknown): object[] {
  const found = isObject(error) ? [error] : [];
  for (const one of found) {
    const wrapped = WRAPPER_PATHS.map((path) => readPath(one, path)).filter(isObject);
    for (const inner of wrapped) if (found.length < MAX_WRAPPERS && !found.includes(inner)) found.push(inner);
  }
  return found;
}

function textsAt(error: unknown, ...paths: string[]): string[] {
  return errorsWithin(error)
    .flatMap((one) => paths.map((path) => readPath(one, path)))
    .filter((value) => typeof value === 'string');
}

/** The SQLSTATE that a database has answered with, also where an ORM has wrapped the driver's error. */
export function sqlStateOf(error: unknown): string | undefined {
  return textsAt(error, ...SQL_STATE_PATHS).find((code) => SQL_STATE.test(code));
}

function hasShapeWithin(error: unknown, shapes: readonly Shape[]): boolean {
  return errorsWithin(error).some((one) => hasShape(one, shapes));
}

/** A database has answered that a row is missing, or that a write breaks a constraint. */
export function isAboutData(error: unknown): boolean {
  return sqlStateOf(error)?.startsWith('23') || hasShapeWithin(error, ABOUT_DATA);
}

/** A database has refused a value, such as a text that is too long or is no UUID. */
export function isUnfitValue(error: unknown): boolean {
  return sqlStateOf(error)?.startsWith('22') || hasShapeWithin(error, UNFIT_VALUE);
}

/** Whether the error comes from a database, its driver or an ORM. */
export function isDatabaseError(error: unknown): boolean {
  if (sqlStateOf(error) !== undefined || isAboutData(error) || isTransactionConflict(error)) return true;
  return hasShapeWithin(error, DATABASE_SIGNS);
}

/** PostgreSQL has refused a statement only because an earlier one in its transaction had failed. */
export function isAbortedTransaction(error: unknown): boolean {
  const state = sqlStateOf(error);
  // Without a driver adapter, Prisma has the code only in its message.
  return state ? state === '25P02' : textsAt(error, 'message').some((text) => text.includes('code: "25P02"'));
}

/** The database has rolled a transaction back, for a deadlock, a serialisation failure or a write conflict. */
export function isTransactionConflict(error: unknown): boolean {
  const state = sqlStateOf(error);
  // 40003 means that it is unknown whether the statement completed.
  if (state?.startsWith('40')) return state !== '40003';
  const labels = errorsWithin(error).flatMap((one) => readPath(one, 'errorLabels'));
  return labels.includes('TransientTransactionError') || textsAt(error, 'code').includes(PRISMA_CONFLICT);
}

/** Whether the failure of a commit shows that nothing was committed. A lost connection, say, does not. */
export function isRefusedCommit(error: unknown): boolean {
  const codes = textsAt(error, 'code');
  const hasExpired =
    codes.includes('P2028') && textsAt(error, 'message').some((text) => /expired/.test(text));
  const breaksConstraint =
    sqlStateOf(error)?.startsWith('23') ?? codes.some((code) => PRISMA_CONSTRAINT.test(code));
  return hasExpired || breaksConstraint || isTransactionConflict(error);
}
