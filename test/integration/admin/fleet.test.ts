// Two real engines, seen and steered as one through copies of their data.

import { Fleet } from '../../../src/admin/fleet.js';
import { engineOf } from '../../../src/server/engine.js';
import { total } from '../../../src/telemetry/sum.js';
import { expect, test } from '../../support/fixtures.js';

function remote(proxy) {
  const worker = { isDead: false };
  for (const [name, method] of Object.entries(engineOf(proxy.sluice.services))) {
    worker[name] = async (...args) => {
      if (worker.isDead) throw new Error('the worker has died');
      return structuredClone(await method(...structuredClone(args)));
    };
  }
  return worker;
}

const statementsIn = ({ sources }) => total(sources[0].servers.map(({ counters }) => total(counters.duration.counts)));

test('counts are summed, facts are taken once, and no counter falls with a worker', async ({ startProxy, connect }) => {
  const proxies = [await startProxy(), await startProxy()];
  let workers = proxies.map(remote);
  const fleet = new Fleet(() => workers);
  for (const proxy of proxies) {
    await (await connect({ proxy })).query('SELECT v FROM t');
    await proxy.reload();
  }
  const both = await fleet.snapshot();
  expect(both).toMatchObject({ gauges: { clients: 2, engines: 2 }, reloads: { success: 1 } });
  expect([both.sources[0].servers.length, statementsIn(both)]).toEqual([3, 2]);
  expect((await fleet.digests()).digests).toMatchObject([{ counters: { count: 2, rows: 6 } }]);
  expect(await fleet.clients()).toHaveLength(2);

  workers[0].isDead = true;
  for (const listed of [workers, workers.slice(1), workers.slice(1)]) {
    workers = listed;
    const one = await fleet.snapshot();
    expect([one.gauges.clients, statementsIn(one)]).toEqual([1, 2]);
  }
});

test('actions reach every engine, and can be replayed to a new one', async ({ startProxy, connect, cluster }) => {
  const proxies = [await startProxy(), await startProxy(), await startProxy()];
  const workers = proxies.map(remote);
  const fleet = new Fleet(() => workers.slice(0, 2));
  const states = () =>
    proxies.map(({ sluice }) => sluice.services.sources.get('main')).map((s) => [s.writesPaused, s.replicas.length]);
  const id = await (await connect({ proxy: proxies[1] })).value('SELECT CONNECTION_ID()');
  expect([await fleet.closeClient(id), await fleet.closeClient(id)]).toEqual([true, false]);

  await Promise.all([fleet.pause('main', true), fleet.drain('main', cluster.replicas[0].address, true)]);
  for (let i = 0; i < 2; i++) await workers[2].control(fleet.controls);
  expect(states()).toEqual(Array(3).fill([true, 1]));
  await fleet.pause('main', false);
  expect(states().slice(0, 2)).toEqual(Array(2).fill([false, 1]));
});
