/** A button that has come under the pointer less than this long ago is not the one that the user aimed at. */
const REACTION_MS = 800;

let pointer = { clientX: -1, clientY: -1 };
let swappedAt = -Infinity;

for (const type of ['pointermove', 'pointerdown'] as const) {
  addEventListener(type, ({ clientX, clientY }) => (pointer = { clientX, clientY }));
}

const buttonUnderPointer = (): string | undefined =>
  document.elementFromPoint(pointer.clientX, pointer.clientY)?.closest('button')?.id;

/** Runs `redraw`, and notes whether it has put another button in the place of the one under the pointer. */
export function watchingAim(redraw: () => void): void {
  const before = buttonUnderPointer();
  redraw();
  if (before && before !== buttonUnderPointer()) swappedAt = performance.now();
}

/** A click by the keyboard has no `detail`, and goes to the button with the focus, wherever that has moved. */
export function mayHaveMissed({ detail }: MouseEvent): boolean {
  return detail > 0 && performance.now() - swappedAt < REACTION_MS;
}
