// The log: on stderr, readable on a terminal and one JSON object a line otherwise.

import { createRequire } from 'node:module';
import { type DestinationStream, destination, type Logger, pino, stdTimeFunctions } from 'pino';
import type { Config } from '../config/config.js';

export type { Logger };

const STDERR = 2;

/** Every line is written before the call returns, so an exit or a crash loses none. */
export function createLogger(level: Config['log']['level']): Logger {
  return pino(
    {
      level,
      base: undefined,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    process.stderr.isTTY ? terminal() : destination({ dest: STDERR, sync: true }),
  );
}

/** Cheap enough to ask for each statement, which asking the logger is not. */
export function logsDebug({ log }: Config): boolean {
  return log.level === 'debug' || log.level === 'trace';
}

function terminal(): DestinationStream {
  // Loaded only here, as a service never needs it.
  const pretty: typeof import('pino-pretty') = createRequire(import.meta.url)('pino-pretty');
  return pretty({
    destination: STDERR,
    sync: true,
    singleLine: true,
    translateTime: 'SYS:HH:MM:ss.l',
    colorize: process.stderr.hasColors(),
  });
}
