// The command that installs a missing program on a system whose packages cannot be unpacked.

import { findInstalled } from './program.js';

const COMMANDS = {
  brew: { mariadb: 'brew install mariadb', sysbench: 'brew install sysbench' },
  'apt-get': {
    mariadb: 'sudo apt-get install mariadb-server',
    sysbench: 'sudo apt-get install sysbench',
  },
  dnf: {
    mariadb: 'sudo dnf install mariadb-server',
    sysbench: 'sudo dnf install sysbench',
  },
  pacman: { mariadb: 'sudo pacman -S mariadb', sysbench: 'sudo pacman -S sysbench' },
  zypper: {
    mariadb: 'sudo zypper install mariadb',
    sysbench: 'sudo zypper install sysbench',
  },
  apk: {
    mariadb: 'sudo apk add mariadb mariadb-client',
    sysbench: 'sudo apk add sysbench',
  },
} as const;

export type Software = keyof typeof COMMANDS.brew;

export function notInstalled(software: Software): Error {
  const [, commands] = Object.entries(COMMANDS).find(([installer]) => findInstalled(installer)) ?? [];
  const advice = commands ? `install it with: ${commands[software]}` : 'install it and put it on the PATH';
  return new Error(`${software} is not installed; ${advice}`);
}
