// Lag as a slow link makes it: replicas follow their primary through a relay that delays the binary log.

import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { Cluster } from '../../src/sandbox/cluster.js';
import { until } from '../../src/sandbox/until.js';

export async function delayReplication(cluster: Cluster) {
  const { primary } = cluster;
  const sockets = new Set<Socket>();
  let delay = 0;

  const relay = createServer({ noDelay: true }, (replica) => {
    const upstream = connect({ host: primary.host, port: primary.port, noDelay: true });
    const queue: { chunk: Buffer; since: number }[] = [];
    let timer: NodeJS.Timeout | undefined;
    const pass = () => {
      while (queue.length > 0 && performance.now() >= queue[0].since + delay) replica.write(queue.shift().chunk);
      clearTimeout(timer);
      if (queue.length > 0) timer = setTimeout(pass, 1);
    };
    upstream.on('data', (chunk) => queue.push({ chunk, since: performance.now() }) && pass());
    replica.pipe(upstream);
    for (const socket of [replica, upstream]) {
      sockets.add(socket);
      socket.on('error', () => {});
      socket.on('close', () => {
        queue.length = 0;
        for (const each of [replica, upstream]) each.destroy();
        sockets.delete(socket);
      });
    }
  });
  await once(relay.listen(0, primary.host), 'listening');
  await cluster.caughtUp();
  const relayed = Object.create(primary, { port: { value: (relay.address() as AddressInfo).port } });
  for (const replica of cluster.replicas) {
    await replica.follow(relayed);
    await until(async () => (await replica.replicaStatus())?.receiving);
  }

  return {
    /** In milliseconds. It holds for what is on its way, too. */
    set(ms: number) {
      delay = ms;
    },
    caughtUp: () => Promise.all(cluster.replicas.map((replica) => replica.catchUpWith(primary))),
    /** The replicas follow the primary itself again. */
    async end() {
      delay = 0;
      await Promise.all(cluster.replicas.map((replica) => cluster.attach(replica)));
      relay.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
