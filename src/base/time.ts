export const seconds = (count: number): number => count * 1000;
export const minutes = (count: number): number => seconds(count * 60);
export const hours = (count: number): number => minutes(count * 60);

/** The most that both the kernel and Node's timers accept: a little under 25 days. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;
