import type { AdviceMap, MappedAdvice, Status } from '../server/page-data.js';
import { byId, disclosure, element, keepingFocus, setText, withAttributes } from './dom.js';
import { asCode, counted, messageOf, whole } from './format.js';
import { read } from './server.js';

/** Only this many methods are drawn at a time, which keeps the page quick with thousands. */
const PAGE_SIZE = 100;
const READ_TIMEOUT_MS = 60_000;
/** Some apps attach callbacks all the time. After a reading, the next waits this many times as long as that one took. */
const REST_FACTOR = 10;

interface Method {
  className: string;
  name: string;
  /** Outermost first. `undefined` stands for a wrapper that other code has put on the method. */
  layers: (MappedAdvice | undefined)[];
  /** All that a search looks at, in lower case. */
  texts: string[];
}

const search = byId<HTMLInputElement>('search');
const more = byId('map-more');
let methods: Method[] = [];
let matches: Method[] = [];
let drawn = 0;
/** The list of one process. It has no `content` until it has been read. */
let list: { process: string; nextReadAt: number; revision?: number; content?: string } | undefined;

search.addEventListener('input', () => showMatches(PAGE_SIZE));
more.addEventListener('click', () => drawMore(PAGE_SIZE)?.querySelector('summary')?.focus());

/** Keeps the list that of the status's process, and up to date. Calls `onChange` if that process's advice has changed. */
export function followAdvice({ process, adviceRevision }: Status, onChange: () => void): void {
  if (list?.process !== process.id) {
    list = { process: process.id, nextReadAt: 0 };
    showMethods([]);
  }
  if (list.revision !== adviceRevision && performance.now() >= list.nextReadAt) void readInto(list, onChange);
}

async function readInto(own: NonNullable<typeof list>, onChange: () => void): Promise<void> {
  const startedAt = performance.now();
  own.nextReadAt = Infinity;
  try {
    const map = await read<AdviceMap>('map', { process: own.process }, READ_TIMEOUT_MS);
    if (own !== list) return;
    const [before, found] = [own.content, methodsIn(map)];
    own.revision = map.revision;
    own.content = JSON.stringify(found);
    byId('map-fault').hidden = true;
    own.nextReadAt = performance.now() + REST_FACTOR * (performance.now() - startedAt);
    // A watch changes the revision too, and is not in the list.
    if (own.content === before) return;
    showMethods(found);
    if (before !== undefined) onChange();
  } catch (error) {
    own.nextReadAt = 0;
    if (own !== list) return;
    setText(byId('map-fault'), `This list could not be brought up to date. ${messageOf(error)}`);
    byId('map-fault').hidden = false;
  }
}

function methodsIn(map: AdviceMap): Method[] {
  const texts = map.advice.map(({ name, decorator = '', builtIn = '', definedAt, options }) =>
    `${name} @${decorator} @${builtIn} ${definedAt} ${asCode(options)}`.toLowerCase(),
  );
  const { compare } = new Intl.Collator('en');
  return map.methods
    .map(({ className, methodName, static: isStatic, advice, foreignWrappers }) => {
      const layers: Method['layers'] = advice.map((index) => map.advice[index]);
      for (const at of [...foreignWrappers].reverse()) layers.splice(at, 0, undefined);
      return {
        className,
        name: isStatic ? `static ${methodName}` : methodName,
        layers,
        texts: [
          `${className}#${methodName}`.toLowerCase(),
          ...advice.map((index) => texts[index]!),
          ...foreignWrappers.map(() => titleOf(undefined)),
        ],
      };
    })
    .sort((a, b) => compare(a.className, b.className) || compare(a.name, b.name));
}

function showMethods(all: Method[]): void {
  methods = all;
  keepingFocus(() => showMatches(Math.max(PAGE_SIZE, drawn)));
}

function showMatches(count: number): void {
  const words = search.value.toLowerCase().match(/\S+/g) ?? [];
  matches = methods.filter(({ texts }) => words.every((word) => texts.some((text) => text.includes(word))));
  const all = counted(methods.length, 'method');
  const summary = words.length > 0 ? `${whole(matches.length)} of ${all}` : `${all}, outermost advice first`;
  setText(byId('map-count'), list?.content ? summary : 'Not read yet');
  const opened = new Set([...byId('map').querySelectorAll('[open] > summary')].map(({ id }) => id));
  drawn = 0;
  byId('map').replaceChildren();
  if (!drawMore(count, opened) && list?.content) {
    byId('map').append(element('p.empty', 'No advised method matches.'));
  }
}

/** Returns the first method that it has drawn. @param opened the ids of the methods that show their details */
function drawMore(count: number, opened = new Set<string>()): HTMLElement | undefined {
  const views = matches.slice(drawn, drawn + count).map((method) => {
    const view = methodView(method, opened);
    if (method.className !== matches[drawn++ - 1]?.className) {
      byId('map').append(element('h3.name', method.className));
    }
    return byId('map').appendChild(view);
  });
  more.hidden = drawn === matches.length;
  return views[0];
}

function titleOf(advice: MappedAdvice | undefined): string {
  if (!advice) return 'other wrapper';
  // `@Advise` says nothing of what the advice does.
  const decorator = advice.decorator === 'Advise' ? advice.builtIn : (advice.decorator ?? advice.builtIn);
  return decorator ? `@${decorator}` : advice.name;
}

/** The way of a call from the outermost advice inwards. */
function methodView({ className, name, layers }: Method, opened: ReadonlySet<string>): HTMLElement {
  const id = `method-${className}#${name}`;
  const arrows = layers.map((one) => element(one ? 'span.layer' : 'span.layer.foreign', `${titleOf(one)} `));
  const summary = element(
    'summary.method',
    element('span.name', `${name} `),
    element('span.layers', ...arrows),
  );
  const details = (): HTMLElement => element('ol.advice', ...layers.map(layerView));
  return disclosure(withAttributes(summary, { id }), details, opened.has(id));
}

function layerView(advice: MappedAdvice | undefined): HTMLElement {
  const title = element('strong', titleOf(advice));
  if (!advice) {
    return element(
      'li',
      title,
      element('div.place', 'no advice: other code, such as @Transactional, wraps the method here'),
    );
  }
  const { source, definedAt, options } = advice;
  const code = asCode(options);
  return element(
    'li',
    title,
    ' ',
    code !== '{}' && code !== 'null' && element('code', code),
    element(
      'div.place',
      `${source === 'method' || source === 'class' ? 'on the' : 'from a'} ${source}, ${definedAt}`,
    ),
  );
}
