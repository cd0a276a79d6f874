"""Seeded, half compressible data for the benchmark.

workload.py files DIRECTORY COUNT MEAN_BYTES        COUNT files of exponential sizes, 50 to a directory
workload.py database FILE BYTES
workload.py night-files DIRECTORY COUNT MEAN_BYTES NIGHT CHANGES
workload.py night-database FILE NIGHT RUNS          rewrites RUNS runs of 512 KiB
"""
import os
import random
import sys

FILES_PER_DIRECTORY = 50
HALF_PAGE = 2048
RUN = 512 * 1024
TEXT = (b"the quick brown fox jumps over the lazy dog " * 50)[:HALF_PAGE]


def content(generator, size):
    """Each 4 KiB is half noise and half text, and so is a smaller file."""
    noise = generator.randbytes((size + 1) // 2)
    halves = (noise[start : start + HALF_PAGE] for start in range(0, len(noise), HALF_PAGE))
    return b"".join(half + TEXT[: len(half)] for half in halves)[:size]


def write_file(generator, directory, number, mean_bytes):
    with open(f"{directory}/{number // FILES_PER_DIRECTORY}/{number}", "wb", buffering=0) as file:
        file.write(content(generator, int(generator.expovariate(1 / mean_bytes))))


def files(directory, count, mean_bytes):
    generator = random.Random(directory)
    for number in range(count):
        if number % FILES_PER_DIRECTORY == 0:
            os.mkdir(f"{directory}/{number // FILES_PER_DIRECTORY}")
        write_file(generator, directory, number, mean_bytes)


def database(path, size):
    generator = random.Random(path)
    with open(path, "wb") as file:
        for start in range(0, size, RUN):
            file.write(content(generator, min(RUN, size - start)))


def night_files(directory, count, mean_bytes, night, changes):
    generator = random.Random(f"{directory} {night}")
    for number in generator.sample(range(count), changes):
        write_file(generator, directory, number, mean_bytes)


def night_database(path, night, runs):
    generator = random.Random(f"{path} {night}")
    with open(path, "r+b") as file:
        for _ in range(runs):
            file.seek(generator.randrange(os.path.getsize(path) // RUN) * RUN)
            file.write(content(generator, RUN))


COMMANDS = {"files": files, "database": database, "night-files": night_files, "night-database": night_database}
COMMANDS[sys.argv[1]](sys.argv[2], *map(int, sys.argv[3:]))
