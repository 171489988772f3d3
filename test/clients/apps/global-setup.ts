// Gets the server, for which each project is named, and the applications' packages.

import { findServer } from '../../../src/sandbox/installation.js';
import { dataTemplate } from '../../../src/sandbox/template.js';
import { unpackApplications } from './packages.js';

export default async function setup(project) {
  await unpackApplications();
  const installation = await findServer(project.name, console.error);
  await dataTemplate(installation, console.error);
  project.provide('installation', installation);
}
