import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync, statSync } from 'node:fs';
import { hostname } from 'node:os';

/**
 * A name that is equal for processes that share memory and a network stack. Containers and cloned machines repeat host
 * names, so it also covers the boot id, the network and IPC namespaces, and the mount of /dev/shm.
 */
export function machineName(): string {
  const marks = [
    hostname,
    () => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8'),
    () => readlinkSync('/proc/self/ns/net'),
    () => readlinkSync('/proc/self/ns/ipc'),
    () => statSync('/dev/shm').dev,
  ].map((read) => {
    try {
      return read();
    } catch {
      return '';
    }
  });
  return createHash('sha256').update(marks.join('\n')).digest('base64').slice(0, 22);
}
