import { mongo } from 'mongoose';
import sift from 'sift';

/** A call that reached the driver. */
export interface Operation {
  collection: string;
  name: string;
  args: any[];
}

const copy = (document) => mongo.BSON.deserialize(mongo.BSON.serialize(document));

function project(document, projection = {}) {
  const picks = Object.values(projection).some(Boolean);
  const isKept = (key) => projection[key] ?? (!picks || key === '_id');
  return Object.fromEntries(Object.entries(copy(document)).filter(([key]) => isKept(key)));
}

const inOrder = (sort) => (a, b) => {
  for (const [key, direction] of Object.entries<number>(sort)) {
    if (a[key] < b[key]) return -direction;
    if (a[key] > b[key]) return direction;
  }
  return 0;
};

function updated(document, { $set, $inc = {}, $setOnInsert: _, ...others }) {
  const [unknown] = Object.keys(others);
  if (unknown) throw new Error(`MemoryCollection has no ${unknown}`);
  const next = { ...document, ...$set };
  for (const [key, step] of Object.entries<number>($inc)) next[key] = (next[key] ?? 0) + step;
  return copy(next);
}

/**
 * Stands in for the MongoDB driver's collection, since MongoDB is not on npm. Updates, sorting, projections and
 * unique indexes know top-level fields only, and there is no upsert.
 */
export class MemoryCollection {
  private documents: any[] = [];
  private readonly uniqueFields = ['_id'];

  constructor(
    readonly collectionName: string,
    private readonly operations: Operation[],
  ) {}

  async createIndex(fields, { unique = false } = {}) {
    if (unique) this.uniqueFields.push(...Object.keys(fields));
  }

  async insertOne(document, options) {
    this.record('insertOne', document, options);
    this.checkUnique(document);
    this.documents.push(copy(document));
    return { acknowledged: true, insertedId: document._id };
  }

  async findOne(filter, options) {
    this.record('findOne', filter, options);
    const [found] = this.select(filter, options);
    return found ? project(found, options?.projection) : null;
  }

  find(filter, options) {
    this.record('find', filter, options);
    const found = this.select(filter, options).map((document) => project(document, options?.projection));
    return {
      toArray: async () => found.splice(0),
      next: async () => found.shift() ?? null,
      async close() {},
    };
  }

  async countDocuments(filter, options) {
    this.record('countDocuments', filter, options);
    return this.select(filter, options).length;
  }

  async updateOne(filter, update, options) {
    this.record('updateOne', filter, update, options);
    const count = this.updateFirst(filter, update, options) ? 1 : 0;
    return { acknowledged: true, matchedCount: count, modifiedCount: count, upsertedCount: 0 };
  }

  async findOneAndUpdate(filter, update, options) {
    this.record('findOneAndUpdate', filter, update, options);
    const versions = this.updateFirst(filter, update, options);
    return versions ? project(versions[options?.returnDocument ?? 'before'], options?.projection) : null;
  }

  async deleteOne(filter, options) {
    this.record('deleteOne', filter, options);
    const [found] = this.select(filter);
    this.documents = this.documents.filter((document) => document !== found);
    return { acknowledged: true, deletedCount: found ? 1 : 0 };
  }

  private record(name, ...args) {
    this.operations.push({ collection: this.collectionName, name, args });
  }

  private select(filter, { sort = {}, skip = 0, limit = 0 } = {}) {
    const found = this.documents.filter(sift(copy(filter))).sort(inOrder(sort));
    return found.slice(skip, limit ? skip + limit : undefined);
  }

  private updateFirst(filter, update, options) {
    if (options?.upsert) throw new Error('MemoryCollection has no upsert');
    const [before] = this.select(filter, options);
    if (!before) return undefined;
    const after = updated(before, update);
    this.checkUnique(after, before);
    this.documents[this.documents.indexOf(before)] = after;
    return { before, after };
  }

  private checkUnique(document, replaced?) {
    for (const field of this.uniqueFields) {
      const keyValue = { [field]: document[field] };
      if (this.select(keyValue).every((other) => other === replaced)) continue;
      const where = `collection: test.${this.collectionName} index: ${field}_1`;
      const message = `E11000 duplicate key error ${where} dup key: { ${field}: ${JSON.stringify(document[field])} }`;
      throw new mongo.MongoServerError({ message, code: 11000, keyPattern: { [field]: 1 }, keyValue });
    }
  }
}
