// The data that every test starts with, and the way back to it on a cluster that tests share.

import { isDeepStrictEqual } from 'node:util';
import type { Cluster } from '../../src/sandbox/cluster.js';
import type { SandboxNode } from '../../src/sandbox/node.js';

const FIXTURE = `
  SET foreign_key_checks = 0;
  DROP DATABASE IF EXISTS shop;
  DROP DATABASE IF EXISTS other;
  SET foreign_key_checks = 1;
  CREATE DATABASE shop;
  CREATE DATABASE other;
  CREATE TABLE shop.t (id INT AUTO_INCREMENT PRIMARY KEY, v INT);
  INSERT INTO shop.t (id, v) VALUES (1, 10), (2, 20), (3, 30);
  CREATE TABLE shop.b (id INT PRIMARY KEY, d LONGBLOB);
  CREATE FUNCTION shop.bump() RETURNS INT MODIFIES SQL DATA
    BEGIN UPDATE t SET v = v + 1 WHERE id = 1; RETURN (SELECT v FROM t WHERE id = 1); END;
  CREATE PROCEDURE shop.two() BEGIN SELECT 1 AS a; SELECT 2 AS b; END`;

/** Global variables that a test may set on the shared cluster without putting them back. */
const RESTORED_GLOBALS = [
  'autocommit',
  'general_log',
  'init_connect',
  'local_infile',
  'log_output',
  'max_allowed_packet',
  'max_connections',
  'max_prepared_stmt_count',
  'read_only',
  'sql_mode',
  'time_zone',
  'wait_timeout',
];

export async function loadFixture(cluster: Cluster) {
  await cluster.primary.query(FIXTURE);
  await cluster.caughtUp();
}

/** Gives a function that undoes what a test did to the cluster. */
export async function resetterFor(cluster: Cluster) {
  const primary = cluster.primary;
  const globals = await Promise.all(cluster.nodes.map(readGlobals));
  const positions = () => Promise.all(cluster.nodes.map((node) => node.binlogPosition()));
  let cleanPositions: unknown;

  return async () => {
    if (cluster.primary !== primary) throw new Error('a test promoted a replica of the shared cluster; use ownCluster');
    await Promise.all(cluster.nodes.map((node, i) => resetNode(node, globals[i])));
    await Promise.all(cluster.replicas.map((replica) => resetReplication(cluster, replica)));
    // Most tests write nothing, and then no binary log has grown.
    if (isDeepStrictEqual(await positions(), cleanPositions)) return;
    await loadFixture(cluster);
    cleanPositions = await positions();
  };
}

async function readGlobals(node: SandboxNode) {
  const [row] = await node.query(`SELECT ${RESTORED_GLOBALS.map((name) => `@@global.${name} AS ${name}`)}`);
  return row;
}

async function resetNode(node: SandboxNode, globals) {
  if (node.state === 'frozen') node.thaw();
  if (node.state === 'down') await node.restart();

  // A connection that an earlier test left open could hold a lock, or be counted by this one.
  const leftovers = await node.query(`
    SELECT id AS id FROM information_schema.processlist
    WHERE id <> CONNECTION_ID() AND user NOT IN ('system user', 'event_scheduler') AND command NOT LIKE 'Binlog Dump%'`);
  for (const { id } of leftovers) await node.query(`KILL ${id}`).catch(ignoreUnknownThread);

  for (const [name, value] of Object.entries(await readGlobals(node))) {
    if (value !== globals[name]) await node.query(`SET GLOBAL ${name} = ?`, [globals[name]]);
  }
}

async function resetReplication(cluster: Cluster, replica: SandboxNode) {
  const status = await replica.replicaStatus();
  if (!status?.receiving || status.error) await cluster.attach(replica);
  else if (!status.applying) await replica.resume();
}

function ignoreUnknownThread(error) {
  if (error.code !== 'ER_NO_SUCH_THREAD') throw error;
}
