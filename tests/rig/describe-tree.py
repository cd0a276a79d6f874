"""Prints one JSON object that describes every entry of a tree. It shares no code with the program under test."""
import errno
import hashlib
import json
import os
import stat
import sys


def text(raw):
    """Bytes as text, one to one: a backslash is doubled, and a byte that is not UTF-8 becomes \\xNN."""
    return raw.replace(b"\\", b"\\\\").decode("utf-8", "backslashreplace")


def has_holes(file, size):
    try:
        return os.lseek(file.fileno(), 0, os.SEEK_HOLE) < size
    except OSError as error:
        if error.errno != errno.ENXIO:
            raise
        return False


def describe(path, name, entries, first_names):
    info = os.lstat(path)
    entry = entries[text(name)] = {
        "type": stat.filemode(info.st_mode)[0].replace("-", "f"),
        "mode": format(stat.S_IMODE(info.st_mode), "04o"),
        "owner": f"{info.st_uid}:{info.st_gid}",
        "mtime": str(info.st_mtime_ns),
    }
    keys = os.listxattr(path, follow_symlinks=False)
    if keys:
        entry["xattrs"] = {text(os.fsencode(key)): os.getxattr(path, key, follow_symlinks=False).hex() for key in keys}
    if stat.S_ISDIR(info.st_mode):
        for child in sorted(os.listdir(path)):
            describe(path + b"/" + child, child if name == b"." else name + b"/" + child, entries, first_names)
        return
    first_name = first_names.setdefault((info.st_dev, info.st_ino), name)
    if first_name != name:
        entry["hardLinkTo"] = text(first_name)
    if stat.S_ISREG(info.st_mode):
        with open(path, "rb") as file:
            entry["sha256"] = hashlib.file_digest(file, "sha256").hexdigest()
            entry["size"] = info.st_size
            entry["holes"] = has_holes(file, info.st_size)
    elif stat.S_ISLNK(info.st_mode):
        entry["target"] = text(os.readlink(path))
    elif stat.S_ISCHR(info.st_mode) or stat.S_ISBLK(info.st_mode):
        entry["device"] = f"{os.major(info.st_rdev)}:{os.minor(info.st_rdev)}"


sys.setrecursionlimit(10000)
tree = {}
describe(os.fsencode(sys.argv[1]), b".", tree, {})
json.dump(tree, sys.stdout)
