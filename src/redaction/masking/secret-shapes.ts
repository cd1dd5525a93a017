// A field with a harmless name can be secret because of another field, its sign: `d` beside `kty` is a private key.
import { looksRandom, Secrecy, stricter, type Name } from './secret-names.js';
import { SHAPE_MEMBERS } from './secret-words.js';

interface Sign {
  /** The fields that it makes secret. */
  readonly members: ReadonlySet<string>;
  /** How secret, by its own value. */
  readonly secrecy: (value: unknown) => Secrecy;
}

const SECRET_TYPE = /^(?:Secret|SecureString|Opaque|encrypted|sensitive)$|^(?:bootstrap\.)?kubernetes\.io\//;
const { jsonWebKey, declaredSecret, oauthCode, oauthState } = SHAPE_MEMBERS;

const signs = (keys: string, members: Sign['members'], secrecy: Sign['secrecy']): [string, Sign][] =>
  keys.split(' ').map((key) => [key, { members, secrecy }]);
const secretIf = (isSecret: boolean): Secrecy => (isSecret ? Secrecy.secret : Secrecy.none);

const SIGNS: ReadonlyMap<unknown, Sign> = new Map([
  // RFC 7517. In long text, `kty` may lie beyond the part that is searched.
  ...signs('kty dq', jsonWebKey, () => Secrecy.secret),
  // Kubernetes, AWS Systems Manager, Terraform, and the variables of CI services.
  ...signs('stringData', declaredSecret, () => Secrecy.secret),
  ...signs('kind type Type', declaredSecret, (type) =>
    secretIf(typeof type === 'string' && SECRET_TYPE.test(type)),
  ),
  ...signs('secret isSecret sensitive secured masked', declaredSecret, (flag) =>
    secretIf(flag === true || flag === 'true'),
  ),
  // RFC 6749. An order or an address has a `code` and a `state` too, but people can read those.
  ...signs('grant_type redirect_uri redirectUri', oauthCode, () => Secrecy.text),
  ...signs('state', oauthCode, (state) =>
    typeof state === 'string' && looksRandom(state) ? Secrecy.text : Secrecy.randomText,
  ),
  ...signs('code', oauthState, () => Secrecy.randomText),
]);

/** The secrecy that the fields around it give to a field or a parameter. */
export function secrecyByShape(name: Name, keys: readonly unknown[], values: readonly unknown[]): Secrecy {
  let secrecy: Secrecy = Secrecy.none;
  for (let index = 0; index < values.length; index++) {
    const sign = SIGNS.get(keys[index]);
    if (sign?.members.has(name.normalised) && values[index] !== undefined) {
      secrecy = stricter(secrecy, sign.secrecy(values[index]));
    }
  }
  return secrecy;
}

/** The value is only looked at, since it may be the next label: `Secret: kind=x`. */
const FIELD = /\b(\w{1,20})\\*["']? ?[:=](?= ?\\{0,15}["']?([^\s"'\\&,;}]{0,100}))/g;

/** Judges the labels in JSON, YAML or a query string as the fields of one object. Each is judged once, to keep the time linear. */
export function shapesInText(text: string): (label: Name) => Secrecy {
  let fields: RegExpMatchArray[] | undefined;
  const judged: Record<string, Secrecy> = {};
  return (label) => {
    fields ??= [...text.matchAll(FIELD)];
    return (judged[label.normalised] ??= secrecyByShape(
      label,
      fields.map(([, key]) => key),
      fields.map(([, , value]) => value),
    ));
  };
}
