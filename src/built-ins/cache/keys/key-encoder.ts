import { createHash } from 'node:crypto';
import { types } from 'node:util';
import { CONTROLLER_MARK, INJECTABLE_MARK } from '../../../nest/class-marks.js';
import { fingerprintOfClass } from '../../../reflect/guesses/about-classes.js';
import { classNameOf, classOf, getOrAdd, lineageOf, parentOf } from '../../../reflect/objects.js';
import { traitsOf } from '../../../redaction/values/object-kinds.js';
import { Encoder, NotEncodable, type Encoded } from '../encoding.js';
import { hasHiddenState, stateOfDate, textOfValueObject } from '../instance-state.js';

/** The most values in a key. A hundred characters count as one value. */
const MAX_SIZE = 100_000;

export function hash(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

/** Encodes the values of one key: an instance by its class and all its state. */
export class KeyEncoder extends Encoder {
  private size = 0;

  override encode(value: unknown): Encoded {
    this.size += typeof value === 'string' || types.isUint8Array(value) ? 1 + value.length / 100 : 1;
    const ahead = Array.isArray(value) ? value.length : 0;
    if (this.size + ahead > MAX_SIZE) throw new NotEncodable('so large a value');
    // A registered symbol has the same name in every process. The operators of TypeORM and Sequelize use such symbols.
    const registered = typeof value === 'symbol' ? Symbol.keyFor(value) : undefined;
    return registered === undefined ? super.encode(value) : ['symbol', registered];
  }

  protected encodeInstance(instance: object): Encoded {
    const name = classNameOf(instance);
    const text = textOfValueObject(instance);
    if (text !== undefined) return ['Value', name, text];
    const state = stateOfDate(instance) ?? (types.isRegExp(instance) ? [String(instance)] : undefined);
    if (state) return ['State', name, this.encode(state)];
    if (isServiceOrRequest(instance)) throw new NotEncodable(`an instance of ${name}, which is no data`);
    if (hasHiddenState(instance)) {
      throw new NotEncodable(`an instance of ${name}, whose state cannot be seen`);
    }
    return ['Instance', classIdOf(instance), ...this.encodeFields(instance, true)];
  }
}

function isServiceOrRequest(instance: object): boolean {
  const { kind } = traitsOf(instance);
  const isProvider = [INJECTABLE_MARK, CONTROLLER_MARK].some((mark) =>
    Reflect.hasMetadata(mark, classOf(instance)),
  );
  return isProvider || kind === 'framework' || kind === 'job';
}

const classIds = new WeakMap<object, string>();
const namesakes = new Map<string, number>();

/** An id for the instance's class. It is equal in every process that runs the same code, and differs between namesakes. */
function classIdOf(instance: object): string {
  const prototype = parentOf(instance)!;
  return getOrAdd(classIds, prototype, () => {
    const id = `${classNameOf(prototype)}:${fingerprintOfClass(lineageOf(prototype).map(classOf))}`;
    namesakes.set(id, (namesakes.get(id) ?? 0) + 1);
    return `${id}:${namesakes.get(id)}`;
  });
}
