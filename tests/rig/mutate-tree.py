"""Changes a tree at random, from a seed, in every way that a backup has to survive.

mutate-tree.py DIRECTORY SEED STEPS   makes each kind of change once, then STEPS more
mutate-tree.py DIRECTORY SEED writer  goes on until SIGTERM, makes a last few, and never runs again in this container
"""
import errno
import mmap
import os
import random
import shutil
import signal
import stat
import struct
import sys
import time

root, seed, mode = os.fsencode(sys.argv[1]), sys.argv[2], sys.argv[3]
rng = random.Random(seed)
mappings = []

NAMES = [b"a", b"b", b"7", b"7.kopia-entry", b".kopia-entry", b"caf\xe9", b"caf\xe8", "caf\ufffd".encode(), b"two\nlines",
         b"n" * 255, b"\xff" * 255, "\u00fcber \u00a0".encode(), b"-dash", b"st*r[1]\\", b"100%41", b"trailing "]


def paths(test):
    """The ballast only makes the tree too large to be spooled whole."""
    found = []
    for directory, subdirectories, files in os.walk(root):
        subdirectories[:] = [name for name in subdirectories if name != b"ballast"]
        found += [os.path.join(directory, name) for name in subdirectories + files]
    return sorted(path for path in found if test(os.lstat(path).st_mode))


def pick(test=stat.S_ISREG):
    candidates = paths(test)
    if not candidates:
        raise FileNotFoundError(errno.ENOENT, "nothing to pick")
    return rng.choice(candidates)


def new_path(name=None):
    directory = rng.choice([root] + [path for path in paths(stat.S_ISDIR) if len(path) < 1000])
    return os.path.join(directory, name or rng.choice(NAMES + [b"f%d" % rng.randrange(1000)] * 8))


def write(path, data, flags="xb"):
    with open(path, flags) as file:
        file.write(data)


def create_file():
    write(new_path(), rng.randbytes(rng.choice([0, 1, 5000, 70_000, 1_500_000])))


def create_directory():
    os.mkdir(new_path())


def create_symlink():
    os.symlink(rng.choice([b"/etc/passwd", b"../..", b"missing", b"caf\xe9"]), new_path())


def create_hard_link():
    os.link(pick(lambda kind: not stat.S_ISDIR(kind)), new_path(), follow_symlinks=False)


def create_node():
    kind, device = rng.choice([(stat.S_IFIFO, 0), (stat.S_IFCHR, os.makedev(1, 3)), (stat.S_IFBLK, os.makedev(259, 70_000))])
    path = new_path()
    os.mknod(path, kind | 0o640, device)
    if rng.random() < 0.5:
        os.link(path, new_path())


def create_sparse_file():
    with open(new_path(), "xb") as file:
        file.seek(rng.choice([1, 3]) << 20)
        file.write(b"data")
        file.truncate(5 << 20)


def create_zeros():
    write(new_path(), bytes(300_000))


def create_ignore_files():
    write(new_path(b".kopiaignore"), b"*\n")
    write(new_path(b"CACHEDIR.TAG"), b"Signature: 8a477f597d28d172789f06886806bc55\n")


def append():
    write(pick(), rng.randbytes(100), "ab")


def edit_keeping_size_and_time():
    path = pick()
    before = os.stat(path)
    write(path, rng.randbytes(min(before.st_size, 16)), "r+b")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def write_through_mmap():
    if len(mappings) < 3:
        path = new_path(b"mapped%d" % rng.randrange(1000))
        write(path, b"x" * 4096)
        with open(path, "r+b") as file:
            mappings.append(mmap.mmap(file.fileno(), 0))
    rng.choice(mappings)[:8] = rng.randbytes(8)


def rename():
    target = new_path()
    if not os.path.lexists(target):
        os.rename(pick(lambda kind: True), target)


def swap_directories():
    first, second = pick(stat.S_ISDIR), pick(stat.S_ISDIR)
    if os.path.commonpath([first, second]) not in (first, second):
        for old, new in [(first, root + b"/aside"), (second, first), (root + b"/aside", second)]:
            os.rename(old, new)


def delete():
    path = pick(lambda kind: not stat.S_ISDIR(kind) or rng.random() < 0.2)
    shutil.rmtree(path) if stat.S_ISDIR(os.lstat(path).st_mode) else os.unlink(path)


def change_owner():
    os.chown(rng.choice([root, pick(lambda kind: True)]), rng.choice([0, 70, 4_000_000_000]), rng.randrange(2000), follow_symlinks=False)


def change_mode():
    os.chmod(rng.choice([root, pick(lambda kind: not stat.S_ISLNK(kind))]), rng.choice([0, 0o700, 0o4755, 0o2775, 0o1777]))


def change_time():
    nanoseconds = rng.choice([0, 1, -10**18, 10**19 + 7, rng.randrange(2 * 10**18)])
    os.utime(pick(lambda kind: True), ns=(0, nanoseconds), follow_symlinks=False)


def set_attribute():
    os.setxattr(rng.choice([root, pick()]), b"user.tag%d" % rng.randrange(3), rng.randbytes(rng.randrange(40)))


def set_acl():
    entries = [(1, 6, -1), (2, 4, rng.randrange(1000, 2000)), (4, 4, -1), (16, 6, -1), (32, 0, -1)]
    value = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    os.setxattr(pick(), "system.posix_acl_access", value)
    os.setxattr(pick(stat.S_ISDIR), "system.posix_acl_default", value)


def set_capability():
    os.setxattr(pick(), "security.capability", struct.pack("<5I", 0x02000001, 1 << 10, 0, 0, 0))


CHANGES = [create_directory, create_file, create_directory, create_file, create_symlink, create_hard_link, create_node,
           create_sparse_file, create_zeros, create_ignore_files, append, edit_keeping_size_and_time, write_through_mmap,
           rename, swap_directories, delete, change_owner, change_mode, change_time, set_attribute, set_acl, set_capability]


def attempt(change):
    try:
        change()
    except OSError as error:
        # The name was taken, there was nothing to pick, or a directory was to move into itself.
        if error.errno not in (errno.EEXIST, errno.ENOENT, errno.EINVAL):
            raise


if mode != "writer":
    for change in CHANGES + rng.choices(CHANGES, k=int(mode)):
        attempt(change)
    sys.exit()

stopping = []
signal.signal(signal.SIGTERM, lambda *_: stopping.append(True))
has_run = os.path.exists("/has-run")
write("/has-run", b"", "wb")
while not stopping:
    if not has_run:
        attempt(rng.choice(CHANGES + [delete] * 5 + [write_through_mmap] * 3))
    time.sleep(0.02)
for change in [] if has_run else rng.choices(CHANGES, k=10) + [write_through_mmap, create_file]:
    attempt(change)
