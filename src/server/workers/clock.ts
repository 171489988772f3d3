// Each process has a `performance.now()` of its own. Times go from one to another by the machine's monotonic clock.

/** Where this process's clock starts on the machine's, in milliseconds. */
const ORIGIN = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export const machineTime = (time: number): number => time + ORIGIN;
export const processTime = (time: number): number => time - ORIGIN;
