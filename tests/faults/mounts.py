"""The habits of shared file systems, imitated at the system call."""

import ctypes
import errno
import os
import platform
import struct
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support import require

FLOCK_CALL = {"x86_64": 73, "aarch64": 32}
# From Linux's prctl.h, seccomp.h and filter.h.
NO_NEW_PRIVILEGES, SET_SECCOMP, MODE_FILTER = 38, 22, 2
LOAD_CALL, JUMP_IF_EQUAL, RETURN, FAIL, ALLOW = 0x20, 0x15, 0x06, 0x0005_0000, 0x7FFF_0000


def without_locks(code, function):
    """Call a function in a thread where `flock` fails with an error code, in C libraries too.

    Threads and processes that it starts inherit the fault.
    """
    require(sys.platform == "linux" and platform.machine() in FLOCK_CALL, "needs seccomp")

    def call():
        steps = [
            (LOAD_CALL, 0, 0, 0),
            (JUMP_IF_EQUAL, 0, 1, FLOCK_CALL[platform.machine()]),
            (RETURN, 0, 0, FAIL | code),
            (RETURN, 0, 0, ALLOW),
        ]
        rules = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
        program = struct.pack("HP", len(steps), ctypes.addressof(rules))
        prctl = ctypes.CDLL(None).prctl
        assert prctl(NO_NEW_PRIVILEGES, 1, 0, 0, 0) == 0
        assert prctl(SET_SECCOMP, MODE_FILTER, program, 0, 0) == 0
        return function()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()


def remember_absences(monkeypatch, on_absence=lambda path: None):
    """As on NFS, a file that this process missed stays missing until it lists or alters the folder.

    Only paths under the current folder are affected.
    """
    absent, here, real_stat = set(), Path.cwd(), os.stat

    def stat(path, **options):
        if not isinstance(path, Path) or not path.is_relative_to(here):
            return real_stat(path, **options)
        if path in absent:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))
        try:
            return real_stat(path, **options)
        except FileNotFoundError:
            absent.add(path)
            on_absence(path)
            raise

    def forgetting(function, folder_of):
        def call(path, *arguments, **options):
            if not isinstance(path, int):
                folder = folder_of(Path(path).absolute())
                absent.difference_update([file for file in set(absent) if file.parent == folder])
            return function(path, *arguments, **options)

        return call

    monkeypatch.setattr(os, "stat", stat)
    for name in ("listdir", "scandir"):
        monkeypatch.setattr(os, name, forgetting(getattr(os, name), lambda path: path))
    for name in ("mkdir", "replace"):
        monkeypatch.setattr(os, name, forgetting(getattr(os, name), lambda path: path.parent))
