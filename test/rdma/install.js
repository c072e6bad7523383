// Installs what machine.sh needs. It takes its kernel from apt, so it runs only on Debian.
import { existsSync } from 'node:fs';
import { installAdvice, installWithApt } from '../../src/setup/system-packages.js';

/** Each package, with a file that shows it to be there. */
const PACKAGES = {
  'qemu-system-x86': '/usr/bin/qemu-system-x86_64',
  'busybox-static': '/usr/share/doc/busybox-static',
  kmod: '/sbin/depmod',
  cpio: '/bin/cpio',
  iproute2: '/usr/bin/rdma',
  'ibverbs-providers': '/etc/libibverbs.d/rxe.driver',
  'libucx-dev': '/usr/include/ucp/api/ucp.h',
};
const missing = () =>
  Object.entries(PACKAGES).flatMap(([name, file]) => (existsSync(file) ? [] : { what: name, apt: [name], dnf: [] }));

if (missing().length > 0) installWithApt(missing(), (line) => console.error(`setup: ${line}`));
if (missing().length > 0) {
  console.error(`setup: ${installAdvice(missing())}`);
  process.exit(1);
}
