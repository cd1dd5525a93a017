export const MASK = '[REDACTED]';

const SECRET_PARTS =
  /password|passwd|passphrase|passcode|secret|token|authorization|authorisation|cookie|apikey|accesskey|privatekey|signingkey|encryptionkey|credential|sessionid|cardnumber|creditcard|connectionstring/;
/** Too short to look for inside other words: `pin` is in `shipping`. */
const SECRET_WORDS = new Set(['pass', 'pwd', 'pin', 'otp', 'jwt', 'auth', 'bearer', 'cvv', 'cvc', 'ssn']);

const MAX_NAME = 200;
const MAX_STACK = 8000;

/** Tells whether a key or parameter name stands for a secret. */
export type SecretTest = (name: string) => boolean;

const squash = (name: string): string => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');

const isSecretName: SecretTest = (name) => {
  const short = name.slice(0, MAX_NAME);
  if (SECRET_PARTS.test(squash(short))) return true;
  return short.split(/[^a-zA-Z]+|(?<=[a-z])(?=[A-Z])/).some((word) => SECRET_WORDS.has(word.toLowerCase()));
};

/** The usual secret names and these, in any letter case or separator style. */
export function secretTestWith(names: readonly string[] = []): SecretTest {
  const extra = new Set(names.map(squash));
  return (name) => isSecretName(name) || extra.has(squash(name.slice(0, MAX_NAME)));
}

const LABEL = /(?<![\w-])([\w-]{1,60})\\?["']?[ \t]{0,3}[=:][ \t]{0,3}/g;
const VALUE = /\\?"[^"\n]*"?|'[^'\n]*'?|(?:(?:Bearer|Basic) )?[^\s&;,]+/iy;
const WHOLE_LINE = /[^\n]+/y;

/** Masks secrets that text labels as such: `token=abc`, `"password": "abc"`, `Bearer abc`, `//user:abc@host`. */
export function maskText(text: string, isSecret: SecretTest = isSecretName): string {
  let masked = '';
  let copiedTo = 0;
  for (const { 0: label, 1: name = '', index } of text.matchAll(LABEL)) {
    // `TokenExpiredError: jwt expired` names a type, not a secret.
    if (index < copiedTo || /(?:Error|Exception)$/.test(name) || !isSecret(name)) continue;
    const value = /cookie: ?$/i.test(label) ? WHOLE_LINE : VALUE;
    value.lastIndex = index + label.length;
    if (!value.test(text)) continue;
    masked += text.slice(copiedTo, index + label.length) + MASK;
    copiedTo = value.lastIndex;
  }
  return (masked + text.slice(copiedTo))
    .replace(/\b(Bearer) [\w.~+/=-]{6,}/gi, `$1 ${MASK}`)
    .replace(/(:\/\/[^\s:/@]{0,100}):[^\s/@]{1,200}@/g, `$1:${MASK}@`);
}

const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Keeps text on one line, and keeps it from steering a terminal or reordering what a reader sees. */
export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (char) => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Text that is fit for a line of a log. */
export function safeLine(text: string): string {
  return escapeControls(maskText(text));
}

/** An error's stack with its message cleaned and on one line, so that a message cannot forge log lines. */
export function safeStack(thrown: unknown, mask: (text: string) => string = maskText): string | undefined {
  try {
    const { stack, message } = thrown as Partial<Error>;
    if (typeof stack !== 'string') return undefined;
    const messageAt = typeof message === 'string' ? stack.indexOf(message) : -1;
    const framesAt = stack.indexOf('\n    at ', messageAt < 0 ? 0 : messageAt + message!.length);
    const header = framesAt < 0 ? stack : stack.slice(0, framesAt);
    const frames = framesAt < 0 ? [] : stack.slice(framesAt + 1, framesAt + MAX_STACK).split('\n');
    return [mask(header.slice(0, 2000)).slice(0, 1000), ...frames].map(escapeControls).join('\n');
  } catch {
    return undefined;
  }
}
