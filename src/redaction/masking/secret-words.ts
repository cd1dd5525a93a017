// The vocabulary by which names are judged. All of it is in lower case.

const setOf = (words: string): ReadonlySet<string> => new Set(words.trim().split(/\s+/));

/** Stems make a name secret wherever they stand in it, also inside a word, as in `dbpassword`. */
export const STEMS = setOf(`
  password passwd passphrase passcode secret token authorization authorisation cookie credential mnemonic
  apikey accesskey privatekey signingkey encryptionkey sessionid sessid cardnumber creditcard connectionstring
  connstr`);

/** Words that hold a stem and mean something else. */
export const LOOKALIKE =
  /^(secret(ar|ion|ive|ly|ed)|(de)?token(i[sz]|omic)|passwordless|cookiecutter|credentialing)/;

/** The end of a name that holds a place in a list, or the id of a request. `nextToken` may follow `currentToken`. */
export const CURSOR =
  /(?:(?:[Nn]ext|[Pp]rev(?:ious)?)_?(?:[Pp]age|[Ss]ync|Continuation)|[Pp]agination|[Ii]dempotency|^(?:[Pp]age|[Cc]ontinuation(?!_)|Next|startPage|ClientRequest))[_-]?[Tt]oken$/;

/** For a word with two meanings, the last words that show it to be no secret: a coin's `tokenSymbol`, a map's `pinColor`. */
export const OTHER_MEANINGS: ReadonlyMap<string, ReadonlySet<string>> = new Map([
  [
    'token',
    setOf('symbol ticker decimals address contract standard supply balance amount price cost logo icon'),
  ],
  ['pin', setOf('color colour icon image label title shape style position location latitude longitude')],
]);

/** Words that make a name secret, but are too short to look for inside other words: `pin` is in `shipping`. */
export const WHOLE_WORDS = setOf(`
  pass pwd pw psw pswd pin otp totp hotp jwt jws jwe auth bearer creds cvv cvc cvn csc ssn iban dsn psk pepper pfx`);

/** Words that make a name secret if they end it. Only strings are masked: a `session` may be an object worth reading. */
export const LAST_WORDS = setOf(
  'session sess sid signature sig hmac salt csrf xsrf pem pat sas serviceaccount',
);

/** At the end of a name, these say nothing of what it holds: `STRIPE_KEY_LIVE`, `SERVICE_ACCOUNT_JSON`. */
export const SUFFIXES = setOf('base b hex json live prod production test dev staging sandbox');

/** For a word that is harmless alone, the words before it that make it secret: `mfaCode`, or `number` inside `card`. */
export const QUALIFIERS: ReadonlyMap<string, ReadonlySet<string>> = new Map(
  Object.entries({
    key: `api access private priv signing sign encryption encrypt decryption decrypt cipher crypto master license
      licence session client app service account shared root admin ssh tls ssl hmac aes rsa webhook recovery auth jwt`,
    code: `mfa fa tfa factor sms otp totp auth oauth authentication verification verify confirmation security
      recovery backup reset access activation login invite device pin onetime twostep magic unlock authenticator`,
    number: 'card cc security passport account routing',
    pass: 'db user admin root smtp mail ftp key store new old pg mysql redis require bind',
    pwd: 'db user admin root new old',
    pw: 'db admin root bind',
    seed: 'wallet',
    link: 'magic reset',
    num: 'card cc',
    no: 'card cc',
    pan: 'card',
    id: 'session tax national',
    phrase: 'seed recovery',
    answer: 'security',
    verifier: 'code pkce',
    assertion: 'client saml',
    response: 'saml',
  }).map(([word, qualifiers]) => [word, setOf(qualifiers)]),
);

/** Words after which `key` is no credential. Any other `somethingKey` is taken for one, as `stripeKey` is. */
export const HARMLESS_KEYS = setOf(`
  cache public publishable idempotency dedupe deduplication foreign partition sort range shard row unique composite
  lookup lock translation n locale label metadata field column property duplicate alt ctrl shift meta hot
  by get has for of with the invalid unknown missing`);

/** Words after which `key` is a credential only in upper case or with one of `KEY_ISSUERS`: `AZURE_STORAGE_KEY`. */
export const MOSTLY_HARMLESS_KEYS = setOf(`
  primary hash index group order routing binding message event job queue redis storage object file image s bucket
  config setting option feature flag query project issue item role permission template avatar parent source target map`);

/** Words after which `key` is mostly a readable id, as in `tenantKey: 'acme'`, though a random one may be a credential. */
export const ID_KEYS = setOf(`
  category tenant org organization organisation workspace team department section tab menu tag topic
  country region language currency theme color colour icon plan status type step filter entity resource metric
  experiment variant date day month`);

/** Words that change nothing in front of one of `ID_KEYS`, as in `parentCategoryKey`. */
export const ID_KEY_PREFIXES = setOf('sub parent child product current default');

export const KEY_ISSUERS = setOf('service azure cosmos supabase google aws pagerduty inngest');

/** A name that ends in one of these tells something about a secret, and does not hold it. */
export const DESCRIBING_WORDS = setOf(`
  at on in date time timestamp ts js ttl expiry expires expiration expired lifetime timeout age duration
  ms seconds minutes hours days count length size limit usage used attempts rounds version
  type kind name provider method strategy scheme mode status state policy algorithm issuer audience scope scopes
  domain endpoint consent rate enabled disabled required changed updated created verified strength
  error exception service guard module controller`);

/** A linking word cancels the describing word after it: `tokensByType` holds tokens. */
export const LINKING_WORDS = setOf('by for per of with and');

/** A number under a name with one of these is a quantity: `maxTokens`. */
export const COUNTING_WORDS = setOf('tokens secrets cookies max min total');

/** Names that say nothing, and so take their secrecy from their object, method or class: `hashPassword(plain)`. */
export const NEUTRAL_NAMES = setOf(`
  value val plain plaintext raw candidate input text str hash hashed current old new next previous access refresh`);

/** The two halves of `{ name: 'DB_PASSWORD', value: … }`, by the last word of each key. */
export const NAME_FIELDS = setOf(
  'name key field header property path param parameter variable setting label type id',
);
export const VALUE_FIELDS = setOf('value values val default from to before after old new');

/** The name fields that hold a kind or an id, and so need not name the value: `{ type: 'credit_card', value }`. */
export const KIND_FIELDS = setOf('type id');

/** The fields that hold the secret in each of the shapes that `secret-shapes.ts` knows. */
export const SHAPE_MEMBERS = {
  jsonWebKey: setOf('d p q dp dq qi oth k priv'),
  declaredSecret: setOf('value data stringdata'),
  oauthCode: setOf('code'),
  oauthState: setOf('state'),
};

/** A number beside one of these words may be a secret. Beside any other secret's name, it is an amount or an id. */
export const NUMERIC_SECRETS = setOf(
  'pin otp totp hotp cvv cvc cvn csc ssn code passcode password number num no pan',
);

/** A name that ends in one of these says what its value is, whatever stands beside it: `pay(method, amount)`. */
export const SELF_DESCRIBING_WORDS = setOf(`
  id ids uuid user username name email phone role tenant customer order amount price total cents currency quantity
  count reason status locale`);
