// Sets of IP networks, for `allow`, `proxy_protocol` and a rule's `client`.

import { BlockList, isIP } from 'node:net';
import { InvalidValue } from './errors.js';

interface Network {
  readonly address: string;
  readonly prefix: number;
  readonly family: 'ipv4' | 'ipv6';
}

/** An address with no prefix length stands for itself alone. */
export function parseNetwork(cidr: string): Network {
  const [, address = '', length] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(cidr.trim()) ?? [];
  const version = isIP(address);
  if (version === 0) throw new InvalidValue('is not a network; write an IP address or CIDR, as in "10.0.0.0/8"');
  const bits = version === 4 ? 32 : 128;
  const prefix = length === undefined ? bits : Number(length);
  if (prefix > bits) throw new InvalidValue(`has the prefix /${prefix}, but the most for IPv${version} is /${bits}`);
  return { address, prefix, family: version === 4 ? 'ipv4' : 'ipv6' };
}

export class Networks {
  private readonly list = new BlockList();

  constructor(cidrs: readonly string[]) {
    for (const { address, prefix, family } of cidrs.map(parseNetwork)) this.list.addSubnet(address, prefix, family);
  }

  /** An IPv4 address and its IPv6-mapped form are the same. A client on a Unix socket is in no network. */
  has(ip: string | undefined): boolean {
    return ip !== undefined && this.list.check(ip, ip.includes(':') ? 'ipv6' : 'ipv4');
  }
}

export const LOOPBACK_NETWORKS = new Networks(['127.0.0.0/8', '::1']);
