#!/usr/bin/env bash
# machine.sh COMMAND
# Runs a line of bash in a virtual machine with two software RDMA adapters (soft-RoCE), and exits with its status.
# The adapter rxeN sits on the interface railN, so `ip link set railN down` unplugs it.
#
# The machine is emulated in software, so it needs no privilege, and says nothing about speed. It has no network card.
# It sees /usr, /etc, Node and this clone, all read-only, and starts in the clone. Debian's kernel is downloaded once.
set -euo pipefail
cd -P "$(dirname "$0")/../.."
PATH=$PATH:/usr/sbin:/sbin
MODULES=(virtio_pci 9pnet_virtio 9p dummy crc32_generic rdma_rxe)
kernel=${XDG_CACHE_HOME:-$HOME/.cache}/sealring/rdma-kernel
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Keeps only the image and the modules that the machine loads, numbered in that order.
fetch_kernel() {
  local package version module count=10
  package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')
  (cd "$work" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" "${package:?apt offers no linux-image-amd64}")
  dpkg -x "$work"/*.deb "$work/package"
  # From Debian 13 on, the modules are under /usr.
  [[ -e $work/package/lib ]] || ln -s usr/lib "$work/package/lib"
  version=$(ls "$work/package/lib/modules")
  depmod -b "$work/package" "$version"
  mkdir -p "$kernel"
  for module in $(modprobe -d "$work/package" -S "$version" -a --show-depends "${MODULES[@]}" |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }'); do
    cp "$module" "$kernel/module-$((count++))-${module##*/}"
  done
  mv "$work/package/boot/vmlinuz-$version" "$kernel/image"
}
[[ -f $kernel/image ]] || { rm -rf "$kernel" && fetch_kernel; }

root=$work/root
mkdir -p "$root"/{boot,proc,sys,dev,tmp,root}
cp /bin/busybox "$kernel"/module-* "$root/boot/"
for name in bin sbin lib lib64; do ln -s "usr/$name" "$root/$name"; done
echo "$1" >"$root/boot/command"

# node_modules and build may be links that lead out of the clone.
shares=()
for folder in /usr /etc "$(dirname "$(realpath "$(command -v node)")")" "$PWD" "$(realpath node_modules)" "$(realpath build)"; do
  echo "share${#shares[@]} $folder" >>"$root/boot/shares"
  shares+=(-virtfs "local,path=${folder//,/,,},mount_tag=share${#shares[@]},security_model=none,readonly=on,multidevs=remap")
done

printf 'cd %q; export PATH=%q HOME=/root\n' "$PWD" "$PATH" >"$root/boot/surroundings"
cat >"$root/init" <<'INIT'
#!/boot/busybox sh
b=/boot/busybox
$b mount -t proc none /proc; $b mount -t sysfs none /sys; $b mount -t devtmpfs none /dev; $b mkdir /dev/shm
$b ln -s /proc/self/fd /dev/fd
for module in /boot/module-*; do $b insmod "$module" 2>/dev/null; done
while read -r tag folder; do
  $b mkdir -p "$folder"; $b mount -t 9p -o ro,trans=virtio,cache=loose,msize=1048576 "$tag" "$folder"
done </boot/shares
/bin/bash -ec '
  . /boot/surroundings
  ulimit -l unlimited; hostname localhost; ip link set lo up
  for rail in 0 1; do
    ip link add rail$rail mtu 9000 up type dummy; ip address add 10.78.$rail.1/24 dev rail$rail
    rdma link add rxe$rail type rxe netdev rail$rail
  done
  # With this check, UCX never connects over these adapters.
  UCX_UD_VERBS_ETH_DGID_CHECK=n bash /boot/command' </dev/null 2>&1 && echo 'exit status 0' || echo "exit status $?"
$b poweroff -f
INIT
chmod +x "$root/init"
(cd "$root" && find . | cpio -o -H newc --quiet) >"$work/root.cpio"

# With -icount the machine's clock counts its instructions, so no time limit in it depends on this machine's load.
timeout --foreground 900 qemu-system-x86_64 -accel tcg -icount shift=1 -cpu max -m 3G -nic none -nographic -no-reboot \
  -monitor none -serial stdio -bios /usr/share/qemu/qboot.rom "${shares[@]}" -kernel "$kernel/image" \
  -initrd "$work/root.cpio" -append 'console=ttyS0 loglevel=0 edd=off panic=-1 mitigations=off' </dev/null |
  sed -u 's/\r//' | tee "$work/output"
grep -q '^exit status 0$' "$work/output"
