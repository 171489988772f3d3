// Relays the file of a LOAD DATA LOCAL from the client to the server, no faster than the server reads it.

import type { ServerLink } from '../pool/link.js';
import { HEADER_LENGTH } from '../protocol/constants.js';
import type { ConnectedClient } from './client.js';

/** `sequence` is the id that the server expects next. `done` is given the one that the client expects. */
export function relayLocalFile(
  client: ConnectedClient,
  server: ServerLink,
  sequence: number,
  done: (next: number) => void,
): void {
  const { link } = client;
  let next = sequence;
  let isWaiting = false;

  client.divertInput(() => {
    while (!isWaiting && client.isUploading) {
      const message = link.next();
      if (!message) {
        if (link.hasEnded && !link.isWorking) client.close();
        return;
      }
      next = server.post(message, next);
      if (message.length === HEADER_LENGTH) {
        client.divertInput(undefined);
        done(link.sequence);
      }
      isWaiting = server.whenDrained(() => {
        isWaiting = false;
        client.input();
      });
    }
  });
  // Some clients send the file without waiting to be asked.
  if (link.backlog > 0) queueMicrotask(() => client.input());
}
