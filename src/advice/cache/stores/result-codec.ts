import { classNameOf, parentOf } from '../../../support/objects.js';
import { Encoder, inPairs, NotEncodable, type Encoded } from '../encoding.js';
import { hasHiddenState, textOfValueObject } from '../instance-state.js';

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
    return new ResultEncoder(this.namesByPrototype).encode(value);
  }

  /** @param instances those decoded so far, in the order of their encoding */
  decode(encoded: Encoded, instances: object[] = []): unknown {
    if (!Array.isArray(encoded)) return encoded;
    const [tag, ...contents] = encoded as [string, ...Encoded[]];
    const decodeAll = (items: readonly Encoded[]): unknown[] =>
      items.map((item) => this.decode(item, instances));
    if (tag === 'Same') return instances[contents[0] as number];
    if (Object.hasOwn(DECODERS, tag)) return DECODERS[tag]!(decodeAll(contents));
    if (tag !== 'Value' && tag !== 'Instance') {
      throw new TypeError('The entry has a tag that this version does not know.');
    }
    const type = this.byName.get(contents[0] as string);
    if (!type) {
      throw new UnlistedClass(
        'It holds an instance of a class that is not in the "classes" of CacheAdviceModule.',
      );
    }
    if (tag === 'Value') return new (type as unknown as new (text: unknown) => unknown)(contents[1]);
    // Neither its constructor nor its setters run: they have had their effect on the fields already.
    const instance = Object.create(type.prototype) as object;
    instances.push(instance);
    for (const [key, value] of inPairs(decodeAll(contents.slice(1)))) {
      Object.defineProperty(instance, key, { value, enumerable: true, writable: true, configurable: true });
    }
    return instance;
  }
}

class ResultEncoder extends Encoder {
  /** Entities refer to each other, often in circles. */
  private readonly positions = new Map<unknown, number>();

  constructor(private readonly namesByPrototype: ReadonlyMap<object | null, string>) {
    super();
  }

  override encode(value: unknown): Encoded {
    const position = typeof value === 'object' ? this.positions.get(value) : undefined;
    return position === undefined ? super.encode(value) : ['Same', position];
  }

  protected encodeInstance(instance: object): Encoded {
    const name = this.namesByPrototype.get(parentOf(instance));
    if (name === undefined) {
      const unlisted = classNameOf(instance);
      throw new NotEncodable(
        `an instance of ${unlisted}. Add ${unlisted} to the "classes" option of CacheAdviceModule`,
      );
    }
    const text = textOfValueObject(instance);
    if (text !== undefined) return ['Value', name, text];
    if (hasHiddenState(instance)) {
      throw new NotEncodable(`an instance of ${name}, whose state cannot be seen`);
    }
    this.positions.set(instance, this.positions.size);
    return ['Instance', name, ...this.encodeFields(instance)];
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
