// The log: on stderr, readable on a terminal and one JSON object a line otherwise.

import { createRequire } from 'node:module';
import { type Logger, pino, stdTimeFunctions } from 'pino';
import type { Config } from '../config/config.js';
import { LogOutput } from './log-output.js';

export type { Logger };

const STDERR = 2;

let stderr: { readonly output: LogOutput; readonly format: (line: string) => string } | undefined;

export function createLogger(level: Config['log']['level']): Logger {
  const options = {
    level,
    base: undefined,
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  const log = pino(options, { write: writeLogLine });
  openStderr().output.onRecovery = (lines) =>
    log.warn({ lines }, 'lines were dropped, since the log could not be written');
  return log;
}

/** Also for a line that another process has logged. */
export function writeLogLine(line: string): void {
  const { output, format } = openStderr();
  output.write(format(line));
}

/** In this process. */
export function droppedLogLines(): number {
  return stderr?.output.droppedLines ?? 0;
}

/** Cheap enough to ask for each statement, which asking the logger is not. */
export function logsDebug({ log }: Config): boolean {
  return log.level === 'debug' || log.level === 'trace';
}

function openStderr(): NonNullable<typeof stderr> {
  if (stderr) return stderr;
  // Making this stream also makes a socket non-blocking. Node's own warnings go through it, and must not throw either.
  const { isTTY } = process.stderr.on('error', () => {});
  const output = new LogOutput(STDERR);
  process.on('exit', () => output.flush());
  stderr = { output, format: isTTY ? forTerminal() : (line) => line };
  return stderr;
}

function forTerminal(): (line: string) => string {
  // Loaded only here, as a service never needs it.
  const { prettyFactory }: typeof import('pino-pretty') = createRequire(import.meta.url)('pino-pretty');
  return prettyFactory({ singleLine: true, translateTime: 'SYS:HH:MM:ss.l', colorize: process.stderr.hasColors() });
}
