import { Mongoose, Schema } from 'mongoose';
import { MemoryCollection, type Operation } from './memory-collection';

const userSchema = () =>
  new Schema({
    email: { type: String, required: true, unique: true },
    password: String,
    visits: Number,
    devices: [{ label: String, refreshToken: String }],
  });

/** Real Mongoose over collections in memory, with a `User` model. `operations` gains each call to the driver. */
export async function startMongoose() {
  const operations: Operation[] = [];
  const collections: Record<string, MemoryCollection> = {};
  const mongoose = new Mongoose({ autoCreate: false });
  const connection = Object.assign(mongoose.createConnection(), {
    db: { collection: (name) => (collections[name] ??= new MemoryCollection(name, operations)) },
  });
  (connection as any).onOpen();
  const User = connection.model('User', userSchema());
  await User.init();
  return { connection, User, operations };
}
