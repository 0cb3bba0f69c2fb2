"""The sealed process. It reads a job on each line of its input, and writes an answer on a line of its output."""

from __future__ import annotations

import asyncio
import contextlib
import encodings
import importlib.resources
import json
import logging
import pkgutil
import re
import signal
import sys
from pathlib import Path

import anyio

from ..base.problems import Invalid
from ..httpd.modules import password_hashes
from .job import ANSWER_BYTES, MEMORY_BYTES, SECONDS, read_job
from .pretend import PretendDisk
from .seal import seal
from .trial import Trials

_PACKAGE = Path(__file__).parent.parent
_NEVER_NEEDED = ("__main__", "cli", "play", "proxy", "maps.alchemy", "sqlalchemy", "psycopg", "openpyxl")
_HASH_SHAPES = ((b"", 13), (b"$1$$", 22), (b"$5$rounds=1000$$", 43), (b"$6$rounds=1000$$", 86))
_LATE_IMPORT = re.compile(r"^ +(?:from|import) (\w[\w.]*)(?: import |$|  #)", re.MULTILINE)


def main() -> None:
    jobs, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    logging.disable()
    loop, disk = asyncio.new_event_loop(), PretendDisk()
    loop.run_until_complete(_load_everything(disk))
    seal(disk)
    trials = Trials(disk)
    answers.write(b"sealed\n")
    answers.flush()
    for line in jobs:
        signal.alarm(2 * SECONDS)  # in case the server is no longer there to end us
        answers.write(loop.run_until_complete(_answer(trials, line)) + b"\n")
        answers.flush()
        signal.alarm(0)


async def _load_everything(disk: PretendDisk) -> None:
    """Once sealed, the process can import nothing, and read none of the package's tables."""
    names = [f"encodings.{module.name}" for module in pkgutil.iter_modules(encodings.__path__)]
    names += ["_strptime", "unicodedata", "idna.uts46data"]
    for path in sorted(_PACKAGE.rglob("*.*")):
        name = ".".join(path.relative_to(_PACKAGE).with_suffix("").parts).removesuffix("__init__")
        if name.startswith(_NEVER_NEEDED) or "__pycache__" in name:
            continue
        if path.suffix == ".py":
            names.append(f"asgi_rewrite.{name}".rstrip("."))
            names += (late for late in _LATE_IMPORT.findall(path.read_text()) if not late.startswith(_NEVER_NEEDED))
        else:
            disk.shipped[str(path)] = path.read_bytes()
    for name in names:
        with contextlib.suppress(ImportError):  # of an extra, or of another system
            importlib.import_module(name)
    # These import more when they are first called.
    importlib.resources.files("asgi_rewrite").joinpath("py.typed").read_text()
    with contextlib.suppress(ImportError):
        for start, length in _HASH_SHAPES:
            password_hashes.matches(b"", start + b"." * length)
    with anyio.move_on_after(SECONDS):
        await anyio.to_thread.run_sync(int)
        await anyio.lowlevel.checkpoint()


async def _answer(trials: Trials, line: bytes) -> bytes:
    try:
        answer = json.dumps(await trials.run(read_job(line)))
        if len(answer) > ANSWER_BYTES:
            raise Invalid(f"the answer is larger than the limit of {ANSWER_BYTES >> 20} MB")
    except Invalid as problem:
        answer = json.dumps({"problem": problem.message})
    except MemoryError:
        answer = json.dumps({"problem": f"the rules need more memory than the limit of {MEMORY_BYTES >> 30} GB"})
    except Exception as error:
        answer = json.dumps({"problem": f"the engine stopped with {type(error).__name__}: {str(error)[:300]}"})
    return answer.encode()
