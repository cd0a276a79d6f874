"""Very many files, made quickly: one in ten holds a line, and the others are empty.

crowd.py make DIRECTORY COUNT PER_DIRECTORY SUFFIX      with PER_DIRECTORY 0, all are in DIRECTORY itself
crowd.py night DIRECTORY COUNT PER_DIRECTORY SUFFIX NIGHT CHANGES
"""
import os
import random
import sys

command, directory, count, per_directory, suffix, *rest = sys.argv[1:]
count, per_directory = int(count), int(per_directory)


def write(number, text):
    name = f"{number // per_directory}/{number}" if per_directory else str(number)
    file = os.open(name + suffix, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
    if text:
        os.write(file, text.encode())
    os.close(file)


def make(numbers):
    for number in numbers:
        if per_directory and number % per_directory == 0:
            os.mkdir(str(number // per_directory))
        write(number, f"file {number}\n" if number % 10 == 0 else "")


os.makedirs(directory, exist_ok=True)
os.chdir(directory)
if command == "night":
    night, changes = map(int, rest)
    for changed in random.Random(night).sample(range(count), changes):
        write(changed, f"file {changed} in night {night}\n")
elif per_directory:
    half = count // 2 // per_directory * per_directory
    child = os.fork()
    make(range(half, count) if child else range(half))
    sys.exit(child and os.waitstatus_to_exitcode(os.wait()[1]))
else:
    make(range(count))
