// Applies a new configuration to a running proxy.

import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/config.js';
import type { Services } from '../frontend/services.js';
import { Router } from '../routing/router.js';
import { Source } from '../source/source.js';
import { listenerCertificate } from './certificate.js';

const NEED_RESTART: Readonly<Record<string, (config: Config) => unknown>> = {
  'proxy.listen': ({ proxy }) => proxy.listen,
  'proxy.socket': ({ proxy }) => proxy.socket,
  'proxy.workers': ({ proxy }) => proxy.workers,
  'admin.listen': ({ admin }) => admin.listen,
};

export function settingsThatNeedRestart(running: Config, next: Config): string[] {
  const xListeners = [...new Set([...running.sources.keys(), ...next.sources.keys()])].flatMap((name) =>
    (['primary', 'replica'] as const).map(
      (role) =>
        [`sources.${name}.x.${role}_listen`, ({ sources }: Config) => sources.get(name)?.xListen[role]] as const,
    ),
  );
  return [...Object.entries(NEED_RESTART), ...xListeners].flatMap(([key, read]) =>
    isDeepStrictEqual(read(running), read(next)) ? [] : key,
  );
}

export async function startSource(source: Source): Promise<Source> {
  await source.start();
  await source.probe();
  return source;
}

/** Returns the sources that were removed, which still have to drain. */
export async function applyConfig(services: Services, config: Config): Promise<Source[]> {
  const { sources, log } = services;
  const router = new Router(config);
  const certificate = await listenerCertificate(config.proxy.tls);

  // All that a statement can see changes in this one turn of the event loop. A statement for a source that is new
  // waits for its first checks, as it would for a failover.
  const passthroughChanged = [...sources.values()].some(
    (each) => each.config.passthrough !== config.sources.get(each.name)?.passthrough,
  );
  if (passthroughChanged) services.logins.forgetVouched();
  if (config.log.level !== services.config.log.level) log.level = config.log.level;
  Object.assign(services, { config, router, certificate });
  const removed = [...sources.values()].filter(({ name }) => !config.sources.has(name));
  for (const source of removed) {
    source.isListed = false;
    sources.delete(source.name);
  }
  const changes = [...config.sources.values()].map((wanted) => {
    const existing = sources.get(wanted.name);
    if (existing) return isDeepStrictEqual(existing.config, wanted) ? undefined : existing.reconfigure(wanted);
    const source = new Source(wanted, log, services.peers);
    sources.set(wanted.name, source);
    return startSource(source);
  });
  refreshClients(services);

  await Promise.all([...changes, ...removed.map((source) => source.retire())]);
  return removed;
}

function refreshClients({ clients, config, log }: Services): void {
  const users = new Map(config.users.map((user) => [user.name, user]));
  for (const client of clients.all()) {
    const { session } = client;
    if (!session || session.refresh(users.get(session.identity.name))) continue;
    log.info({ client: client.id, user: session.identity.name }, 'closing a client whose user was removed');
    client.close();
  }
}
