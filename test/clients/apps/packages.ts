// Debian's WordPress and MediaWiki, unpacked into the sandbox's cache, and a PHP that can run them.

import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { canUnpackPackages, unpackedProgram, unpackPackages } from '../../../src/sandbox/debian.js';
import type { Scratch } from '../../../src/sandbox/scratch.js';
import { PROGRAMS } from '../programs.js';

const PACKAGES = ['wordpress', 'wordpress-theme-twentytwentythree', 'mediawiki', 'mediawiki-classes', 'php-apcu'];

/** In the order in which they must be loaded. The packages bring those that this system lacks. */
const EXTENSIONS = ['mysqlnd', 'mysqli', 'intl', 'mbstring', 'xml', 'dom', 'xmlreader', 'apcu'];

/** Whatever an application or its installer is set to do, it has no means to send a request or a mail. */
const OFFLINE = ['allow_url_fopen=0', 'sendmail_path=true'];
const CONNECTING_FUNCTIONS = ['curl_exec', 'curl_multi_exec', 'fsockopen', 'pfsockopen', 'stream_socket_client'];

export async function unpackApplications() {
  const failure = `cannot get the packages ${PACKAGES.join(', ')}`;
  if (!canUnpackPackages()) throw new Error(`${failure}: that takes Debian's apt-get and dpkg-deb`);
  await PROGRAMS.php();
  return unpackPackages('clients-applications', PACKAGES, console.error).catch((error) => {
    throw new Error(`${failure}: ${error.message}`);
  });
}

/** The system's PHP, and its options: they add the extensions in `tree`, keep it offline, and hide functions. */
export async function phpFor(tree: string, scratch: Scratch) {
  const { path } = await PROGRAMS.php();
  const evaluate = (expression: string) => scratch.run({ path }, ['-r', `echo ${expression};`]);
  const loaded = (await evaluate('implode(" ", get_loaded_extensions())')).split(' ');
  const folder = join(tree, 'usr/lib/php', basename(await evaluate('PHP_EXTENSION_DIR')));
  const extensions = EXTENSIONS.filter((name) => !loaded.includes(name)).map((name) => {
    const file = join(folder, `${name}.so`);
    if (!existsSync(file)) throw new Error(`${path} lacks the extension ${name}; install it, or remove ${tree}`);
    return `extension=${file}`;
  });
  const { env } = unpackedProgram(tree, 'usr/bin/php');
  const options = (hidden: string[] = []) => {
    const settings = [...extensions, ...OFFLINE, `disable_functions=${[...CONNECTING_FUNCTIONS, ...hidden]}`];
    return settings.flatMap((setting) => ['-d', setting]);
  };
  return { program: { path, env }, options };
}
