// The HTTP listener: metrics and probes for anyone, and the API and the status page behind its access checks.

import { hostname } from 'node:os';
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { formatAddress } from '../config/address.js';
import type { Address } from '../config/config.js';
import { LOOPBACK_NETWORKS } from '../config/networks.js';
import { type Refusal, refusalFor } from './access.js';
import type { Controls, Engine } from './engine.js';
import { Fleet } from './fleet.js';
import { HttpError } from './http-error.js';
import { metricsOf } from './metrics.js';
import { assemblePage } from './page.js';
import type { Context } from './routes/context.js';

export interface AdminOptions extends Omit<Context, 'fleet'> {
  readonly listen: Address;
  /** Those that are running now. */
  readonly engines: () => readonly Engine[];
}

export interface Admin {
  /** 0 on a Unix socket. */
  readonly port: number;
  /** The drains and pauses in force, for an engine that has just started. */
  controls(): Controls;
  close(): Promise<void>;
}

const LISTEN_FAILURES: Record<string, string> = {
  EADDRINUSE: 'it is in use',
  EACCES: 'this user may not open it',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is unknown',
};

export async function startAdmin(options: AdminOptions): Promise<Admin> {
  // Commands that serve nothing should not pay for loading the framework.
  const [{ fastify }, { addApi }] = await Promise.all([import('fastify'), import('./api.js')]);
  const app = fastify({
    forceCloseConnections: true,
    requestTimeout: 10_000,
    bodyLimit: 1024 * 1024,
    // A server's name may be a long host name, or the path of a socket.
    routerOptions: { maxParamLength: 1024 },
  });

  app.setErrorHandler<FastifyError>((error, request, reply) => {
    const status = error.statusCode ?? 500;
    if (status < 500 || error instanceof HttpError) return reply.code(status).send({ error: error.message });
    options.log.error({ err: error, route: request.routeOptions.url }, 'an HTTP request failed');
    return reply.code(status).send({ error: "the request failed; see the proxy's log" });
  });
  app.setNotFoundHandler(({ method }, reply) =>
    reply.code(404).send({ error: `there is no ${method} route of this path; see /api/openapi.json` }),
  );
  const fleet = new Fleet(options.engines);
  addOpenRoutes(app, fleet, options);
  addPage(app, options);
  app.register(
    async (api) => {
      guard(api, options);
      await addApi(api, { ...options, fleet });
    },
    { prefix: '/api' },
  );

  await listen(app, options.listen);
  const bound = app.server.address();
  return {
    port: typeof bound === 'string' ? 0 : (bound?.port ?? 0),
    controls: () => fleet.controls,
    close: () => app.close(),
  };
}

function addOpenRoutes(app: FastifyInstance, fleet: Fleet, { config, readiness }: AdminOptions): void {
  app.get('/metrics', async (_request, reply) => {
    const metrics = metricsOf(await fleet.snapshot(), config());
    const text = await metrics.metrics();
    return reply.type(metrics.contentType).send(text);
  });
  app.get('/healthz', () => ({ alive: true }));
  app.get('/readyz', async (_request, reply) => {
    const { ready, reasons } = await readiness();
    return reply.code(ready ? 200 : 503).send({ ready, reasons });
  });
}

/** A browser cannot send a token when it opens a page. So the page, which holds no data, is the 401's body, and asks. */
function addPage(app: FastifyInstance, options: AdminOptions): void {
  const { html, headers } = assemblePage();
  app.get('/', (request, reply) => {
    const refusal = checkAccess(request, reply, options);
    return refusal?.status === 403 ? reply.send({ error: refusal.message }) : reply.headers(headers).send(html);
  });
}

/** The hook belongs to the routes and not to a pattern of URLs, so no spelling of a path gets around it. */
function guard(api: FastifyInstance, options: AdminOptions): void {
  api.addHook('onRequest', async (request, reply) => {
    const refusal = checkAccess(request, reply, options);
    if (refusal) return reply.send({ error: refusal.message });
  });
}

/** Gives the reply its headers, and a refusal's status. */
function checkAccess(
  { server, headers }: FastifyRequest,
  reply: FastifyReply,
  { listen, config }: AdminOptions,
): Refusal | undefined {
  const { token, hosts } = config().admin;
  const ownNames = ['localhost', hostname(), ...('host' in listen ? [listen.host] : [])];
  const local = server.addresses().every((bound) => typeof bound === 'string' || LOOPBACK_NETWORKS.has(bound.address));
  const refusal = refusalFor(headers, { local, token, hosts: [...ownNames, ...hosts] });
  reply.headers({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
  if (refusal) reply.code(refusal.status);
  if (refusal?.status === 401) reply.header('www-authenticate', 'Bearer');
  return refusal;
}

async function listen(app: FastifyInstance, address: Address): Promise<void> {
  try {
    await app.listen({ ...address });
  } catch (cause) {
    await app.close();
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const why = LISTEN_FAILURES[code] ?? message;
    throw new Error(`cannot serve HTTP on ${formatAddress(address)}: ${why}; change "listen" in [admin]`, { cause });
  }
}
