// WordPress, which uses no transactions: splitting them must cost it nothing.

import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '../../support/fixtures.js';
import { GOAL } from '../read-share.js';
import { ADMIN, test } from './site.js';

/** In place of Debian's, which looks in /etc. Cron would have the site send a request to itself. */
const config = ({ host, name, user, password }) => `<?php
define('DB_HOST', '${host}');
define('DB_NAME', '${name}');
define('DB_USER', '${user}');
define('DB_PASSWORD', '${password}');
define('DB_CHARSET', 'utf8mb4');
define('WP_DEFAULT_THEME', 'twentytwentythree');
define('WP_HTTP_BLOCK_EXTERNAL', true);
define('DISABLE_WP_CRON', true);
$table_prefix = 'wp_';
defined('ABSPATH') || define('ABSPATH', __DIR__ . '/');
require_once ABSPATH . 'wp-settings.php';
`;

/** It refuses a request before WordPress looks up the name of its host. */
const OFFLINE_PLUGIN = "<?php add_filter('pre_http_request', fn () => new WP_Error('offline', 'No requests'));";

test('WordPress installs, publishes, and reads its pages on replicas', async ({ site, scratch }) => {
  const root = join(scratch.path, 'wordpress');
  cpSync(site.packaged('wordpress'), root, { recursive: true, verbatimSymlinks: true });
  writeFileSync(join(root, 'wp-config.php'), config(site.database));
  mkdirSync(join(root, 'wp-content/mu-plugins'), { recursive: true });
  writeFileSync(join(root, 'wp-content/mu-plugins/offline.php'), OFFLINE_PLUGIN);
  await site.serve(root);
  const [author, reader] = [site.visitor(), site.visitor()];

  const installed = await author('/wp-admin/install.php?step=2', {
    weblog_title: 'Notes from the lock',
    user_name: ADMIN.name,
    admin_password: ADMIN.password,
    admin_password2: ADMIN.password,
    admin_email: 'keeper@example.invalid',
  });
  expect(installed).toContain('WordPress has been installed');
  expect(installed).not.toContain('database error');
  expect(await reader('/')).toContain('Hello world!');

  await author('/wp-login.php', { log: ADMIN.name, pwd: ADMIN.password }, 302);
  const _wpnonce = await author('/wp-admin/admin-ajax.php?action=rest-nonce');
  const post = { _wpnonce, status: 'publish', title: 'High water', content: 'The gate is open 🌊' };
  const { id } = JSON.parse(await author('/?rest_route=/wp/v2/posts', post, 201));
  expect(await reader(`/?p=${id}`)).toContain(post.content);
  const content = 'The gate is shut 你好';
  await author(`/?rest_route=/wp/v2/posts/${id}`, { _wpnonce, content });
  expect(await reader(`/?p=${id}`)).toContain(content);

  const version = /content="(WordPress [\d.]+)"/.exec(await reader('/'))?.[1];
  for (const [page, path] of Object.entries({ 'front page': '/', post: `/?p=${id}` })) {
    const shares = await site.shares(`${version}, ${page}`, async () => expect(await reader(path)).toContain(content));
    for (const share of Object.values(shares))
      expect.soft(share.percentage, share.onPrimary).toBeGreaterThanOrEqual(GOAL);
  }
});
