import type { Advisor } from 'nestjs-advisor';

export function listen(advisor: Advisor, note: (value: number | string) => void) {
  advisor.onEvent((event) => {
    if (event.type === 'retry') note(event.attempt + event.delayMs);
    if (event.type === 'cache-hit') note(event.name.toUpperCase());
    // @ts-expect-error: a timeout has no attempt
    if (event.type === 'timeout') note(event.attempt);
    if (event.type === 'rate-limited') note(event.methodName);
  });
  advisor.onEvent<{ type: 'rate-limited'; tokens: number }>((event) => {
    if (event.type === 'rate-limited') note(event.tokens);
    if (event.type === 'timeout') note(event.ms);
  });
}
