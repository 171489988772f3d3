// Large results and files, each with a receiver that is slower than its sender.

import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionOptions } from 'mysql2/promise';
import { ACCOUNTS } from '../../src/sandbox/accounts.js';
import { findClient } from '../../src/sandbox/installation.js';
import { type Finding, inMiB, type Subject } from './subject.js';

const MAX_GROWTH = 64 * 2 ** 20;
const ROW = 16 * 1024;
const SIXTEEN = `(${Array.from({ length: 16 }, (_, i) => `SELECT ${i} AS n`).join(' UNION ')})`;

const finding = (what: string, growth: number, isComplete: boolean): Finding => ({
  passed: isComplete && growth < MAX_GROWTH,
  text: `${what}: ${inMiB(growth)} more at the peak${isComplete ? '' : ', and it did not all arrive'}`,
});

/** Reads a result of `size` bytes, and lets `pace` hold up each row. */
async function download(subject: Subject, size: number, options: ConnectionOptions, pace: (row: number) => unknown) {
  const client = await subject.connect(options);
  const tables = ['a', 'b', 'c', 'd'].map((alias) => `${SIXTEEN} AS ${alias}`);
  const sql = `SELECT REPEAT(BINARY 'x', ${ROW}) AS x FROM ${tables} LIMIT ${size / ROW}`;
  let received = 0;
  const growth = await subject.peakGrowth(async () => {
    for await (const { x } of client.connection.query(sql).stream()) {
      await pace(received / ROW);
      received += x.length;
    }
  });
  await client.end();
  return { growth, isComplete: received === size };
}

export async function slowReader(subject: Subject, size: number, options: ConnectionOptions = {}) {
  const { growth, isComplete } = await download(subject, size, options, (row) => row % 256 === 0 && sleep(50));
  return finding(`a slow reader of ${inMiB(size)}${options.ssl ? ' over TLS' : ''}`, growth, isComplete);
}

export async function stalledReader(subject: Subject, size: number, stall: number) {
  const other = await subject.connect();
  let served = 0;
  const serveOther = async () => {
    for (const end = performance.now() + stall; performance.now() < end; served++) await other.query('SELECT v FROM t');
  };
  const { growth, isComplete } = await download(subject, size, {}, (row) => row === 0 && serveOther());
  await other.end();
  return finding(`a reader of ${inMiB(size)} that stops while another runs ${served} reads`, growth, isComplete);
}

export async function upload({ cluster, proxy, scratch, peakGrowth }: Subject, size: number, tls: string) {
  const client = await findClient();
  const { user, password } = ACCOUNTS.app;
  // Every line is a duplicate of row 1, so nothing is stored, and the server stops reading while that row is locked.
  const sql = "LOAD DATA LOCAL INFILE '/dev/stdin' INTO TABLE shop.t (@line) SET id = 1";
  const login = ['--no-defaults', '-h127.0.0.1', `-P${proxy.port}`, `-u${user}`, `-p${password}`, tls];
  const feed = `yes ${'x'.repeat(ROW - 1)} | head -c ${size} | "$@"`;
  const args = ['-c', feed, 'sh', client.path, ...login, '--local-infile', '-vv', '-e', sql];
  await cluster.primary.query('SET GLOBAL local_infile = 1; BEGIN; SELECT v FROM shop.t WHERE id = 1 FOR UPDATE');
  let output = '';
  const growth = await peakGrowth(async () => {
    const unlock = sleep(3000).then(() => cluster.primary.query('ROLLBACK'));
    [output] = await Promise.all([scratch.run({ path: '/bin/sh', env: client.env }, args), unlock]);
  });
  const what = `LOAD DATA LOCAL of ${inMiB(size)}${tls === '--ssl' ? ' over TLS' : ''}`;
  return finding(what, growth, output.includes(`Records: ${size / ROW} `));
}
