import { actionButton } from './dom.js';
import { whole } from './format.js';

const FIRST_ITEMS = 6;

export interface Ranked {
  readonly name: string;
  /** The worse, the higher. A later number counts only among items that agree in the earlier ones. */
  readonly rank: number[];
}

/** The titles of the lists that show all their items. */
const expanded = new Set<string>();
const { compare } = new Intl.Collator('en');

export function toggleExpanded(title: string): void {
  if (!expanded.delete(title)) expanded.add(title);
}

function worstFirst(a: Ranked, b: Ranked): number {
  const [ofA, ofB] = [a.rank, b.rank];
  const at = ofA.findIndex((value, index) => value !== ofB[index]);
  return at < 0 ? compare(a.name, b.name) : ofB[at]! - ofA[at]!;
}

/** The worst few items, and a button for the rest. An item whose button has the focus stays, however well it is now. */
export function shortList<Item extends Ranked>(
  title: string,
  items: Item[],
): { shown: Item[]; rest: Item[]; toggle: HTMLElement | false } {
  const focused = document.activeElement?.closest(
    `[aria-label="${title}"] [data-name]`,
  ) as HTMLElement | null;
  const isShown = ({ name }: Item, index: number): boolean =>
    index < FIRST_ITEMS || expanded.has(title) || name === focused?.dataset.name;
  const shown = items.sort(worstFirst).filter(isShown);
  const rest = items.filter((item, index) => !isShown(item, index));
  const label = expanded.has(title) ? 'Show fewer' : `Show ${whole(rest.length)} more`;
  const hasToggle = expanded.has(title) ? items.length > FIRST_ITEMS : rest.length > 0;
  return { shown, rest, toggle: hasToggle && actionButton('expand', title, label) };
}
