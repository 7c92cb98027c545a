"""Real-time scheduling and memory, so that neither other programs nor the kernel delay the ticks."""

import contextlib
import ctypes
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from vtol_obsctl.formats.text import MEGABYTE

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's numbers
_RESERVE, _PIECES = 8 * MEGABYTE, 5  # The middleware makes three copies of a message as it is taken.


def reserve_memory() -> None:
    """Touch some of the heap, and keep it. Fresh pages for one long trajectory would cost three ticks."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # not glibc
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * MEGABYTE)
        mallopt(_M_TRIM_THRESHOLD, 4 * _PIECES * _RESERVE)
        [bytearray(_RESERVE) for _ in range(_PIECES)]


def raise_priority(priority: int) -> str:
    """Of every thread so far, the middleware's too. Returns why that is not possible, or nothing."""
    if not hasattr(os, "sched_setscheduler"):
        return "this system has no real-time scheduling"
    try:
        for thread in Path("/proc/self/task").iterdir():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread.name), os.SCHED_FIFO, os.sched_param(priority))
    except OSError as error:
        return (
            f"real-time priority is not allowed ({error.strerror}), so busy programs will delay the ticks: "
            f"give this user an rtprio of {priority} in /etc/security/limits.conf, or use the systemd unit"
        )
    return ""


def is_allowed(priority: int) -> bool:
    """Tried on a thread of its own."""
    with ThreadPoolExecutor(1) as trial, contextlib.suppress(OSError, AttributeError):
        trial.submit(os.sched_setscheduler, 0, os.SCHED_FIFO, os.sched_param(priority)).result()
        return True
    return False


def yield_to_ticks() -> None:
    """For a helper thread. It stays above other programs, since a tick may wait for its interpreter lock."""
    if hasattr(os, "sched_setscheduler") and os.sched_getscheduler(0) == os.SCHED_FIFO:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))
