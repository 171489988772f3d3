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

/** Its family and the binary digits of its prefix, so a network lies within each one whose text starts its own. */
export function networkBits(cidr: string): string {
  const { address, prefix, family } = parseNetwork(cidr);
  const digits =
    family === 'ipv4'
      ? address.split('.').map((byte) => Number(byte).toString(2).padStart(8, '0'))
      : groupsOf(address).map((group) => Number.parseInt(group, 16).toString(2).padStart(16, '0'));
  return `${family}:${digits.join('').slice(0, prefix)}`;
}

/** All eight of an IPv6 address. */
function groupsOf(address: string): string[] {
  // A URL spells an embedded IPv4 address in hexadecimal too.
  const halves = new URL(`http://[${address}]`).hostname.slice(1, -1).split('::');
  const [head = [], tail = []] = halves.map((half) => half.split(':').filter(Boolean));
  return [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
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
