export type Child = Node | string | false | undefined;

/** Makes an element from a tag with classes, as in `'span.name.bad'`. Strings become text, never markup. */
export function element(tagAndClasses: string, ...children: Child[]): HTMLElement {
  const [tag, ...classes] = tagAndClasses.split('.');
  const made = document.createElement(tag!);
  made.classList.add(...classes.filter(Boolean));
  made.append(...children.filter((child) => child !== false && child !== undefined));
  return made;
}

export function withAttributes<Made extends Element>(
  made: Made,
  attributes: Record<string, string | number>,
): Made {
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  return made;
}

export function byId<Found extends HTMLElement = HTMLElement>(id: string): Found {
  return document.getElementById(id) as Found;
}

/** Leaves an unchanged text alone, so that a screen reader does not repeat it. */
export function setText(target: HTMLElement, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

/** A `details` element whose content is made when it is first opened. */
export function disclosure(summary: HTMLElement, content: () => Node, isOpen = false): HTMLElement {
  const details = element('details', summary) as HTMLDetailsElement;
  if (isOpen) details.append(content());
  else details.addEventListener('toggle', () => details.append(content()), { once: true });
  details.open = isOpen;
  return details;
}

/**
 * Makes the children of `parent` look like `wanted`, and changes only what differs. So a refresh takes away no selected
 * text and no click. The focus follows its element's `id`.
 */
export function update(parent: HTMLElement, wanted: Node[]): void {
  const focusedId = parent.contains(document.activeElement) && document.activeElement?.id;
  updateChildren(parent, wanted);
  if (focusedId) document.getElementById(focusedId)?.focus({ preventScroll: true });
}

function updateChildren(parent: Node, wanted: Node[]): void {
  for (const extra of [...parent.childNodes].slice(wanted.length)) extra.remove();
  for (const [index, node] of wanted.entries()) {
    const present = parent.childNodes[index];
    if (!present) parent.appendChild(node);
    else if (!present.cloneNode().isEqualNode(node.cloneNode())) present.replaceWith(node);
    else if (!present.isEqualNode(node)) updateChildren(present, [...node.childNodes]);
  }
}
