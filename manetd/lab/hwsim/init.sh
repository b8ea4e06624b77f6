#!/busybox sh
# The guest's first process. Its root is the host's, read-only, under a layer of memory that takes
# the writes. Only the shared folder, which has the same path as on the host, keeps them.
set -e
/busybox mkdir -p /bin /host /memory /guest
/busybox --install -s /bin
. /paths
for module in /*.ko; do insmod "$module"; done

virtio=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o $virtio,ro,cache=loose host /host
mount -t tmpfs tmpfs /memory
mkdir /memory/upper /memory/work
mount -t overlay -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work overlay /guest

cd /guest
mount -t proc proc proc
mount -t sysfs sysfs sys
mount -t debugfs debugfs sys/kernel/debug
mount -t devtmpfs devtmpfs dev
mkdir -p dev/pts dev/shm lib/modules
mount -t devpts devpts dev/pts
mount -t tmpfs tmpfs dev/shm
mount -t tmpfs -o mode=755 tmpfs run
ln -s /proc/self/fd dev/fd
mkdir -p ".$share"
mount -t 9p -o $virtio share ".$share"
mount -o bind "/host$modules" lib/modules
cp /busybox run/busybox
ip link set lo up
chroot . /sbin/modprobe tun

# The job gets the console as its terminal. Whatever it does, the guest then switches off.
cat >run/job <<END
/run/busybox setsid -c /bin/sh "$share/job" <>/dev/ttyS0 >&0 2>&0
echo \$? >"$share/status"
/run/busybox poweroff -f
END
[ "$systemd" = 1 ] || exec switch_root /guest /run/busybox sh /run/job

# Only the basic system is started, and none of the services that the host has enabled.
mkdir -p run/systemd/system
cat >run/systemd/system/job.service <<END
[Unit]
Wants=dbus.socket
[Service]
ExecStart=/run/busybox sh /run/job
END
# These would empty /tmp, where the job may be, or spend minutes on the host's files.
for unit in systemd-tmpfiles-setup systemd-tmpfiles-clean ldconfig systemd-hwdb-update \
    systemd-journal-catalog-update; do
    ln -s /dev/null run/systemd/system/$unit.service
done
rm -f .dockerenv etc/fstab
exec switch_root /guest /lib/systemd/systemd --unit=job.service --show-status=false
