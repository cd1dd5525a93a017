import { classNameOf, getOrAdd, parentOf } from '../../../reflect/objects.js';
import { Encoder, inPairs, NotEncodable, type Encoded } from '../encoding.js';
import { argumentsOfLuxonDate, hasHiddenState, textOfValueObject } from '../instance-state.js';

/** A class whose instances may be stored. Its constructor may be private. */
export interface StorableClass {
  readonly name: string;
  readonly prototype: object;
}

/** The entry holds an instance of a class that this app does not list. */
export class UnlistedClass extends Error {}

/** Turns results into JSON and back, into equal values of the same types. */
export class ResultCodec {
  private readonly byName: ReadonlyMap<string, StorableClass>;
  private readonly namesByPrototype: ReadonlyMap<object | null, string>;

  constructor(classes: readonly StorableClass[]) {
    this.byName = new Map(classes.map((type) => [type.name, type]));
    this.namesByPrototype = new Map(classes.map(({ prototype, name }) => [prototype, name]));
  }

  encode(value: unknown): Encoded {
    return new ResultEncoder(this.namesByPrototype).encodeResult(value);
  }

  decode(encoded: Encoded): unknown {
    if (!Array.isArray(encoded) || encoded[0] !== 'WithInstances') return this.decodeValue(encoded, []);
    const [, result, ...rows] = encoded as [string, Encoded, ...Encoded[][]];
    // Neither constructors nor setters run: they have had their effect on the fields already.
    const instances = rows.map(([name]) => Object.create(this.classNamed(name).prototype) as object);
    rows.forEach(([, ...fields], position) => {
      for (const [key, field] of inPairs(fields)) {
        const value = this.decodeValue(field, instances);
        Object.defineProperty(instances[position], key, {
          value,
          enumerable: true,
          writable: true,
          configurable: true,
        });
      }
    });
    return this.decodeValue(result, instances);
  }

  private decodeValue(encoded: Encoded, instances: readonly object[]): unknown {
    if (!Array.isArray(encoded)) return encoded;
    const [tag, ...rest] = encoded as [string, ...Encoded[]];
    const contents = rest.map((item) => this.decodeValue(item, instances));
    if (Object.hasOwn(DECODERS, tag)) return DECODERS[tag]!(contents);
    const [first, ...args] = contents;
    if (tag === 'Instance') return instances[first as number];
    if (tag === 'Value') return Reflect.construct(this.classNamed(first) as ValueClass, args);
    if (tag === 'Luxon') return (this.classNamed(first) as ValueClass).fromMillis(...args);
    throw new TypeError('The entry has a tag that this version does not know.');
  }

  private classNamed(name: unknown): StorableClass {
    const type = this.byName.get(name as string);
    if (type) return type;
    throw new UnlistedClass(
      'It holds an instance of a class that is not in the "classes" of CacheAdviceModule.',
    );
  }
}

interface ValueClass extends StorableClass {
  new (...args: unknown[]): unknown;
  fromMillis(...args: unknown[]): unknown;
}

/** Entities refer to each other, in circles and long chains. So instances are listed after the result, which refers to them by position. */
class ResultEncoder extends Encoder {
  private readonly positions = new Map<object, number>();

  constructor(private readonly namesByPrototype: ReadonlyMap<object | null, string>) {
    super();
  }

  encodeResult(value: unknown): Encoded {
    const result = this.encode(value);
    const rows: Encoded[] = [];
    // The loop also reaches the instances that `encodeFields` adds to the map.
    for (const instance of this.positions.keys()) {
      rows.push([this.nameOf(instance), ...this.encodeFields(instance)]);
    }
    return rows.length === 0 ? result : ['WithInstances', result, ...rows];
  }

  protected encodeInstance(instance: object): Encoded {
    // Listing its class would not help: it refers to its schema and its connection.
    if ('$isMongooseDocumentPrototype' in instance) {
      throw new NotEncodable('a Mongoose document. Call lean() on the query, or toObject() on the document');
    }
    const name = this.nameOf(instance);
    const text = textOfValueObject(instance);
    if (text !== undefined) return ['Value', name, text];
    const ofLuxon = argumentsOfLuxonDate(instance);
    if (ofLuxon) return ['Luxon', name, ...ofLuxon.map((argument) => this.encode(argument))];
    if (hasHiddenState(instance)) {
      throw new NotEncodable(`an instance of ${name}, whose state cannot be seen`);
    }
    return ['Instance', getOrAdd(this.positions, instance, () => this.positions.size)];
  }

  private nameOf(instance: object): string {
    const name = this.namesByPrototype.get(parentOf(instance));
    if (name !== undefined) return name;
    const unlisted = classNameOf(instance);
    throw new NotEncodable(
      `an instance of ${unlisted}. Add ${unlisted} to the "classes" option of CacheAdviceModule. ` +
        "If it is a library's own, return plain data, such as a response's data",
    );
  }
}

const DECODERS: Readonly<Record<string, (contents: unknown[]) => unknown>> = {
  undefined: () => undefined,
  bigint: ([digits]) => BigInt(digits as string),
  number: ([text]) => Number(text),
  Buffer: ([base64]) => Buffer.from(base64 as string, 'base64'),
  Uint8Array: ([base64]) => new Uint8Array(Buffer.from(base64 as string, 'base64')),
  Array: (items) => items,
  Object: (fields) => Object.fromEntries(inPairs(fields)),
  Dictionary: (fields): unknown => Object.setPrototypeOf(Object.fromEntries(inPairs(fields)), null),
  Date: ([time]) => new Date(time as number),
  Set: (items) => new Set(items),
  Map: (entries) => new Map(inPairs(entries)),
};
