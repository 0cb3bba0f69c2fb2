"""Cuts this process off from the machine, for good.

Nothing here knows of any directive, so one that is added later is held too. There are three walls:

- The kernel gives the process no new file descriptor, so not even a C library can open a file, a pipe or a socket.
- An audit hook refuses every event but a few harmless ones. That stops what needs no descriptor, such as fork.
- Asking whether a file exists passes both, so the functions that can ask are swapped for the pretend disk's.
"""

from __future__ import annotations

import contextlib
import errno
import importlib
import io
import os
import resource
import sys
from types import ModuleType
from typing import NoReturn

from .job import MEMORY_BYTES
from .pretend import PretendDisk

_HARMLESS_EVENTS = (
    *"compile exec import code.__new__ function.__new__ array.__new__ builtins.id time.sleep".split(),
    *"object. gc. cpython. _thread. sys._getframe sys.set_asyncgen_hook sys.excepthook sys.unraisablehook".split(),
    *"glob. pathlib. os.walk".split(),  # these go on to the pretend disk
)
_PRETENDED = "stat lstat access readlink listdir scandir getcwd getcwdb".split()
_UNAUDITED = "statvfs pathconf mkfifo mknod".split()
_REFUSALS = {
    "play starts no program": ("subprocess.", "os.exec", "os.fork", "os.system", "os.posix_spawn"),
    "play connects to nothing": ("socket.",),
    "play opens no database": ("sqlite3.",),
}


def seal(disk: PretendDisk) -> None:
    """Whatever will be imported must have been by now."""
    os.environ.clear()
    sys.meta_path.clear()
    swaps = {id(getattr(os, name)): getattr(disk, name) for name in _PRETENDED}
    swaps |= {id(getattr(os, name)): _refuse_call for name in _UNAUDITED if hasattr(os, name)}
    swaps |= {id(io.open): disk.open, id(importlib.import_module): _own_module}
    # By identity and in every module, since `from os import stat` makes a second name.
    for module in list(sys.modules.values()):
        names = vars(module) if isinstance(module, ModuleType) else {}
        names.update({name: swaps[id(value)] for name, value in names.items() if id(value) in swaps})
    for limit, most in ((resource.RLIMIT_NOFILE, 0), (resource.RLIMIT_FSIZE, 0), (resource.RLIMIT_CORE, 0)):
        resource.setrlimit(limit, (most, most))
    with contextlib.suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    sys.addaudithook(_audit)


def _audit(event: str, arguments: object) -> None:
    if not event.startswith(_HARMLESS_EVENTS):
        reason = next((reason for reason, events in _REFUSALS.items() if event.startswith(events)), None)
        raise PermissionError(errno.EPERM, reason or f"play does not allow {event}")


def _refuse_call(*arguments: object, **how: object) -> NoReturn:
    raise PermissionError(errno.EPERM, "play sees only the files that are listed on the page")


def _own_module(name: str, package: str | None = None) -> ModuleType:
    """A Tomcat map names a class to import and call."""
    whole = f"{package}{name}" if name.startswith(".") else name
    if not whole.startswith("asgi_rewrite.") or whole.startswith("asgi_rewrite.play") or whole not in sys.modules:
        raise ImportError("play runs no code that the rules name")
    return sys.modules[whole]
