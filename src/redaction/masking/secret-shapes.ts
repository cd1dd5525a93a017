// A field with a harmless name can be secret because of the fields around it: `d` beside `kty` is a private key.
import { looksRandom, Secrecy, stricter, type Name } from './secret-names.js';
import type { SHAPE_MEMBERS } from './secret-words.js';

/** Whether there is a field of this exact name, and whether its value, as text, passes the test. */
export type HasField = (key: string, test?: (value: string) => boolean) => boolean;

const SECRET_TYPE = /^(?:SecureString|Opaque|encrypted|sensitive)$|^(?:bootstrap\.)?kubernetes\.io\//;
const SECRET_FLAGS = ['secret', 'isSecret', 'sensitive', 'secured', 'masked'];
const isSecretType = (type: string): boolean => SECRET_TYPE.test(type);
const isTrue = (flag: string): boolean => flag === 'true';

/** How each shape is recognised, and the secrecy that it then gives its members. */
const SHAPES: Record<keyof typeof SHAPE_MEMBERS, (has: HasField) => Secrecy | false> = {
  // RFC 7517. In long text, `kty` may lie beyond the part that is searched.
  jsonWebKey: (has) => (has('kty') || (has('dp') && has('dq'))) && Secrecy.secret,
  // Kubernetes, AWS Systems Manager, Terraform, and the variables of CI services.
  declaredSecret: (has) =>
    (has('kind', (kind) => kind === 'Secret') ||
      has('type', isSecretType) ||
      has('Type', isSecretType) ||
      has('stringData') ||
      SECRET_FLAGS.some((flag) => has(flag, isTrue))) &&
    Secrecy.secret,
  // RFC 6749. An order or an address has a `code` and a `state` too, but people can read those.
  oauthCallback: (has) => has('code') && has('state') && Secrecy.randomText,
  oauthGrant: (has) =>
    (has('state', looksRandom) || has('grant_type') || has('redirect_uri') || has('redirectUri')) &&
    Secrecy.text,
};

/** The secrecy that the fields around it give to a field or a parameter. */
export function secrecyByShape({ shapes }: Name, has: HasField): Secrecy {
  let secrecy: Secrecy = Secrecy.none;
  for (const shape of shapes ?? []) secrecy = stricter(secrecy, SHAPES[shape](has) || Secrecy.none);
  return secrecy;
}

/** The value is only looked at, since it may be the next label: `Secret: kind=x`. */
const FIELD = /\b(\w{1,20})\\*["']? ?[:=](?= ?\\{0,15}["']?([^\s"'\\&,;}]{0,100}))/g;

/** The fields of JSON, YAML or a query string, all taken for those of one object. */
export function fieldsInText(text: string): HasField {
  const fields = [...text.matchAll(FIELD)];
  return (key, test) => fields.some(([, label, value]) => label === key && (!test || test(value!)));
}
