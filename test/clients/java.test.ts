// JDBC drivers, and Spring Boot with MyBatis on them: one JVM for all.

import { sourceOf } from '../support/fixtures.js';
import { PROGRAMS, QUICK_START } from './programs.js';
import { PATIENT, test } from './stage.js';

test('Connector/J, MariaDB Connector/J, and Spring Boot on HikariCP and Druid', async ({ ownCluster, runChecks }) => {
  const second = await ownCluster({ replicas: 0, serverArguments: ['--server-id=11'] });
  await second.primary.query(
    'CREATE TABLE other.teacher (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(50)) CHARACTER SET utf8mb4',
  );
  const { primary, monitor } = sourceOf(second);
  const school = { ...PATIENT, primary, monitor: { ...monitor, ...PATIENT.monitor }, schemas: ['other'] };
  await runChecks(await PROGRAMS.java(), [...QUICK_START, 'sluice.Main'], { checks: 95, sources: { school } });
});
