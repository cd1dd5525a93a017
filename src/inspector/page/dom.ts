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

/** A button for the page's one listener of clicks. Its `id` says what it does, so a refresh never gives it another job. */
export function actionButton(action: string, name: string, label: string): HTMLElement {
  const id = `${action}-${name}`;
  return withAttributes(element('button', label), { id, 'data-action': action, 'data-name': name });
}

/** The focus follows its element's `id` through `redraw`. If that has gone, it goes to a button for the same thing. */
export function keepingFocus(redraw: () => void): void {
  const focused = document.activeElement as HTMLElement;
  redraw();
  if (focused.isConnected) return;
  const sibling = focused.dataset.name && `[data-name="${CSS.escape(focused.dataset.name)}"]`;
  const heir = byId(focused.id) ?? (sibling && document.querySelector<HTMLElement>(sibling));
  (heir || byId('main')).focus({ preventScroll: true });
}

/** Makes the children of `parent` look like `wanted`, and changes only what differs, so that selected text stays. */
export function update(parent: HTMLElement, wanted: Node[]): void {
  keepingFocus(() => updateChildren(parent, wanted));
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
