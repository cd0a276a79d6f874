#!/bin/bash
# boot-host.sh DIRECTORY HOSTNAME CHECKOUT TOOLS
# Boots a private host on DIRECTORY/root and prints the pid of its first process. When standard input closes, which it
# also does when the test is killed, the kernel ends every process and mount inside, and this removes what is left.
set -euo pipefail
directory=$1 hostname=$2 checkout=$3 tools=$4

if (($$ != 1)); then
  unshare --net --mount --uts --ipc --pid --fork --kill-child "$0" "$@" || echo "The host ended with status $?" >&2
  shopt -s nullglob
  for group in /sys/fs/cgroup/{,*/}"${directory##*/}"; do
    [[ ! -d $group ]] || find "$group" -depth -type d -delete
  done
  exec rm -rf --one-file-system "$directory"
fi

read -r outer_pid _ </proc/self/stat
mkdir -p "$directory"/{root,shared,etc,etc-work}
mount --bind "$directory/root" "$directory/root"
cd "$directory/root"
mkdir -p dev etc home mnt opt proc run srv sys tmp usr var/{cache,lib,log,tmp}
mkdir -m 700 root
ln -s /run var/run
for path in /usr /bin /sbin /lib /lib64; do
  if [[ -L $path ]]; then
    cp -P "$path" .
  elif [[ -d $path ]]; then
    mkdir -p ".$path" && mount --bind -o ro "$path" ".$path"
  fi
done
mkdir -p "$directory"/local/{bin,lib/docker/cli-plugins}
ln -s "$tools/bin/docker" "$directory/local/bin"
ln -s "$tools/bin/docker-compose" "$directory/local/lib/docker/cli-plugins"
ln "$checkout/dist/kopi-docka" "$directory/local/bin" 2>/dev/null || cp "$checkout/dist/kopi-docka" "$directory/local/bin"
mount --bind "$directory/local" usr/local
mount -t overlay -o "lowerdir=/etc,upperdir=$directory/etc,workdir=$directory/etc-work" overlay etc
mount -t proc proc proc
mount -t sysfs sysfs sys
mount --rbind /sys/fs/cgroup sys/fs/cgroup
mount --rbind /dev dev
mount -t tmpfs tmpfs dev/shm
mount -t tmpfs -o mode=755 tmpfs run
mount --bind /tmp tmp
mount --bind /var/tmp var/tmp
for path in "$checkout" "$tools"; do mkdir -p ".$path" && mount --bind -o ro "$path" ".$path"; done

rm -rf etc/{kopi-docka*,docker,hosts,hostname,resolv.conf} etc/systemd/system/kopi-docka*
echo "127.0.0.1 localhost $hostname" >etc/hosts
echo "$hostname" | tee etc/hostname >/proc/sys/kernel/hostname
echo "nameserver 127.0.0.1" >etc/resolv.conf
grep -q ^sshd: etc/passwd || echo "sshd:x:990:65534::/run/sshd:/usr/sbin/nologin" >>etc/passwd
mkdir run/sshd
ip link set lo up

pivot_root . mnt
cd /
umount --lazy /mnt
mount --make-rshared /
echo "$outer_pid"
exec "$tools/bin/tini-static" -- cat >/dev/null
