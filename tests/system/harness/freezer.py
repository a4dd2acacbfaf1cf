"""Holds up a program that the test started, or one of its threads."""
import contextlib
import ctypes
import os
import signal
from pathlib import Path

from .lab import libc
from .waiting import wait_for

_DETACH, _SEIZE, _INTERRUPT = 17, 0x4206, 0x4207
_ANY_THREAD = 0x40000000  # __WALL


def thread_named(daemon, name):
    [found] = [task for task in Path(f"/proc/{daemon.pid}/task").iterdir()
               if (task / "comm").read_text().strip() == name]
    return int(found.name)


def _ptrace(request, thread):
    if libc.ptrace(request, thread, None, None) != 0:
        raise OSError(ctypes.get_errno(), "ptrace")


@contextlib.contextmanager
def frozen(thread):
    """The program's other threads run on."""
    _ptrace(_SEIZE, thread)
    _ptrace(_INTERRUPT, thread)
    os.waitpid(thread, _ANY_THREAD)
    try:
        yield
    finally:
        _ptrace(_DETACH, thread)


@contextlib.contextmanager
def stopped(daemon):
    """Every thread of its routing process has stopped before the block begins."""
    pid = daemon.pid
    os.kill(pid, signal.SIGSTOP)
    try:
        wait_for(lambda: all("T (stopped)" in (task / "status").read_text()
                             for task in Path(f"/proc/{pid}/task").iterdir()))
        yield
    finally:
        os.kill(pid, signal.SIGCONT)
