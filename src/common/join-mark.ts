/** How a rank tells `sealring run` that it uses Sealring. Without that, the launcher warns that nothing is sealed. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

/**
 * Leaves the file that this host's agent looks for. Its path, unlike a descriptor, reaches a rank through any wrapper,
 * and reaches the helper process of a rank that is not Node.
 */
export function markJoined(): void {
  const folder = process.env.SEALRING_JOB_FOLDER;
  try {
    if (folder) writeFileSync(join(folder, 'joined'), '');
  } catch {
    // A rank in a container of its own cannot see the folder, and must run all the same.
  }
}
