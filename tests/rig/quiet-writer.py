"""Runs each line of its input as Python, with the ways to change a file that a change feed could miss. Answers each."""
import ctypes
import fcntl
import mmap
import os
import socket
import struct
import subprocess
import sys

libc = ctypes.CDLL(None, use_errno=True)
libc.mmap.restype = ctypes.c_void_p
PAGE = 4096
DATA = ctypes.create_string_buffer(b"new!", 4)
IO_SETUP, IO_SUBMIT, IO_GETEVENTS = (0, 2, 4) if os.uname().machine == "aarch64" else (206, 209, 208)


def call(number, *arguments):
    result = libc.syscall(number, *(ctypes.c_long(each) if isinstance(each, int) else each for each in arguments))
    if result < 0:
        raise OSError(ctypes.get_errno(), f"system call {number}")
    return result


def sh(script):
    subprocess.run(["sh", "-ec", script], check=True, stdout=sys.stderr)


def opened(path):
    return os.open(path, os.O_RDWR)


def mapped(file):
    """A mapping that keeps no descriptor, as Python's own does."""
    return libc.mmap(None, PAGE, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED, file, ctypes.c_long(0))


def poke(address):
    ctypes.memmove(address, DATA, 4)


def by_mmap(file):
    address = mapped(file)
    poke(address)
    libc.munmap(ctypes.c_void_p(address), PAGE)


def by_write(file):
    os.pwrite(file, DATA, 0)


def by_aio(file):
    context = ctypes.c_ulong()
    call(IO_SETUP, 1, ctypes.byref(context))
    request = ctypes.create_string_buffer(struct.pack("QIIHhIQQq", 0, 0, 0, 1, 0, file, ctypes.addressof(DATA), 4, 0), 64)
    call(IO_SUBMIT, context, 1, ctypes.byref(ctypes.c_void_p(ctypes.addressof(request))))
    call(IO_GETEVENTS, context, 1, 1, ctypes.create_string_buffer(32), 0)


def by_io_uring(file):
    parameters = ctypes.create_string_buffer(120)
    ring = call(425, 1, parameters)
    tail = struct.unpack_from("I", parameters, 44)[0]
    with mmap.mmap(ring, PAGE) as queue, mmap.mmap(ring, 64, offset=0x10000000) as entries:
        entries[:28] = struct.pack("BBHiQQI", 23, 0, 0, file, 0, ctypes.addressof(DATA), 4)
        queue[tail : tail + 4] = struct.pack("I", 1)
        call(426, ring, 1, 1, 1, 0, 0)
    os.close(ring)


def by_splice(file):
    out, into = os.pipe()
    os.write(into, DATA)
    os.splice(out, file, 4)


def by_copy_file_range(file):
    with open("outside/other", "rb") as other:
        os.copy_file_range(other.fileno(), file, 4)


def by_reflink(file):
    with open("outside/other", "rb") as other:
        fcntl.ioctl(file, 0x40049409, other.fileno())


def by_punching(file):
    assert libc.fallocate(file, 3, ctypes.c_long(0), ctypes.c_long(PAGE)) == 0


def by_truncation(file):
    os.ftruncate(file, 1)


def hide(path):
    """Opens a file so that /proc does not show it: the descriptor waits in a socket. Returns the way to get it."""
    near, far = socket.socketpair()
    file = opened(path)
    socket.send_fds(near, [b"."], [file])
    os.close(file)
    return lambda: socket.recv_fds(far, 1, 1)[1][0]


for line in sys.stdin:
    exec(line)
    os.write(1, b".")
