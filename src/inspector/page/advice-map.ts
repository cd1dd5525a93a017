import type { AdviceMap, MappedAdvice } from '../server/page-data.js';
import { byId, disclosure, element, setText } from './dom.js';
import { asCode, counted } from './format.js';

/** Only this many methods are drawn at a time, which keeps the page quick with thousands. */
const PAGE_SIZE = 100;

interface Method {
  className: string;
  name: string;
  advice: MappedAdvice[];
  /** All that a search looks at, in lower case. */
  texts: string[];
}

const search = byId<HTMLInputElement>('search');
const more = byId('map-more');
let methods: Method[] = [];
let matches: Method[] = [];
let drawn = 0;

search.addEventListener('input', showMatches);
more.addEventListener('click', () => drawMore()?.querySelector('summary')?.focus());

export function showAdviceMap(map: AdviceMap): void {
  const texts = map.advice.map(({ name, decorator = '', definedAt, options }) =>
    `${name} @${decorator} ${definedAt} ${asCode(options)}`.toLowerCase(),
  );
  const { compare } = new Intl.Collator('en');
  methods = map.methods
    .map(({ className, methodName, static: isStatic, advice }) => ({
      className,
      name: isStatic ? `static ${methodName}` : methodName,
      advice: advice.map((index) => map.advice[index]!),
      texts: [`${className}#${methodName}`.toLowerCase(), ...advice.map((index) => texts[index]!)],
    }))
    .sort((a, b) => compare(a.className, b.className));
  showMatches();
}

function showMatches(): void {
  const words = search.value.toLowerCase().match(/\S+/g) ?? [];
  matches = methods.filter(({ texts }) => words.every((word) => texts.some((text) => text.includes(word))));
  const all = counted(methods.length, 'method');
  setText(
    byId('map-count'),
    words.length > 0 ? `${matches.length} of ${all}` : `${all}, outermost advice first`,
  );
  drawn = 0;
  byId('map').replaceChildren();
  if (!drawMore()) byId('map').append(element('p.empty', 'No advised method matches.'));
}

/** Returns the first method that it has drawn. */
function drawMore(): HTMLElement | undefined {
  const views = matches.slice(drawn, drawn + PAGE_SIZE).map((method) => {
    const view = methodView(method);
    if (method.className !== matches[drawn++ - 1]?.className) {
      byId('map').append(element('h3.name', method.className));
    }
    return byId('map').appendChild(view);
  });
  more.hidden = drawn === matches.length;
  return views[0];
}

/** `@Advise` says nothing of what the advice does, and its class's name does. */
const titleOf = ({ decorator, name }: MappedAdvice): string =>
  decorator && decorator !== 'Advise' ? `@${decorator}` : name;

/** The way of a call from the outermost advice inwards. */
function methodView({ name, advice }: Method): HTMLElement {
  const layers = advice.map((one) => element('span.layer', `${titleOf(one)} `));
  const summary = element(
    'summary.method',
    element('span.name', `${name} `),
    element('span.layers', ...layers),
  );
  return disclosure(summary, () => element('ol.advice', ...advice.map(adviceView)));
}

function adviceView(advice: MappedAdvice): HTMLElement {
  const { source, definedAt, options } = advice;
  const code = asCode(options);
  return element(
    'li',
    element('strong', titleOf(advice)),
    ' ',
    code !== '{}' && code !== 'null' && element('code', code),
    element(
      'div.place',
      `${source === 'method' || source === 'class' ? 'on the' : 'from a'} ${source}, ${definedAt}`,
    ),
  );
}
