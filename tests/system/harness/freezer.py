"""Holds up one thread of a program that the test started, while its others run on."""
import contextlib
import ctypes
import os
from pathlib import Path

from .lab import libc

_DETACH, _SEIZE, _INTERRUPT = 17, 0x4206, 0x4207
_ANY_THREAD = 0x40000000  # __WALL


def thread_named(process, name):
    [found] = [task for task in Path(f"/proc/{process.pid}/task").iterdir()
               if (task / "comm").read_text().strip() == name]
    return int(found.name)


def _ptrace(request, thread):
    if libc.ptrace(request, thread, None, None) != 0:
        raise OSError(ctypes.get_errno(), "ptrace")


@contextlib.contextmanager
def frozen(thread):
    _ptrace(_SEIZE, thread)
    _ptrace(_INTERRUPT, thread)
    os.waitpid(thread, _ANY_THREAD)
    try:
        yield
    finally:
        _ptrace(_DETACH, thread)
