import { homedir } from 'node:os';
import { join } from 'node:path';

/** Where one of this user's files lies, unless a setting names another place. */
export function configPath(name: string): string {
  return join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'sealring', name);
}
