"""Tells the user of each line that would reach outside, and gives it a stand-in so that the other lines still run.

This is courtesy. A line that is missed here is stopped all the same, by `seal`.
"""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..base.problems import Origin
from ..config import words
from ..config.diagnostics import Diagnostic
from ..config.text import Source, lines_of
from ..config.tree import split_name
from ..maps.declared import kind_of
from .pretend import PretendDisk

_LIST_IT = "to try it, list the file under Files, with its lines indented below its name"
_AS_TEXT = "to try some entries, make it a txt: map, and list that file under Files"
_ONLY_LISTED = "play looks at no real file: only those that are listed under Files exist"
_NO_ENVIRONMENT = "play does not see the process's environment"
_NO_CONNECTION = "play connects to nothing: it shows where the request would go"

_READ_A_FILE = (
    "include includeoptional authuserfile authgroupfile remoteiptrustedproxylist remoteipinternalproxylist"
).split()
_BY_NAME = {
    "rewritelog": "play writes no file, and starts no program",
    "dbdparams": "play opens no database",
    "passenv": f"{_NO_ENVIRONMENT}, so nothing is passed",
    **dict.fromkeys("documentroot alias aliasmatch scriptalias scriptaliasmatch <iffile".split(), _ONLY_LISTED),
    **dict.fromkeys("proxypass proxypassmatch rewriteproxy".split(), _NO_CONNECTION),
}
_MAP_KINDS = {"prg": "starts no program", "dbd": "opens no database", "fastdbd": "opens no database"}
_PROXY_FLAG = re.compile(r"\s[\"']?\[(?:[^\[\]]*,)?\s*(?:P|proxy)\s*(?:,[^\[\]]*)?\][\"']?$", re.I).search
_FILE_FUNCTION = re.compile(r"\bfile(?:size|mod)?\s*\(|%\{file(?:size|mod)?:", re.I).search
_FILE_TEST = re.compile(r"""\s["']?!?-[defhlLsxF]["']?(?:\s|$)""").search
_UNDER_ROOT = re.compile(r"%\{(?:(?:REQUEST|SCRIPT)_FILENAME|(?:CONTEXT_)?DOCUMENT_ROOT)\}").search
_VARIABLE = re.compile(r"""\$\{(\w+)\}|%\{(?:os)?env:([\w.-]+)\}|\b(?:os)?env\s*\(\s*["']?([\w.-]*)""", re.I)
_SETTING = re.compile(r"[\[,]\s*(?:E|env)=([\w.-]+)", re.I)
_SET_BY_THE_ENGINE = ("REDIRECT_", "MATCH_", "SCRIPT_UR")
_SETTERS = ("define", "setenv", "browsermatch", "<macro")


@dataclass(frozen=True)
class Notice:
    origin: Origin
    message: str
    fix: str = ""


class Screening:
    def __init__(self, texts: dict[str, str], dialect: str, disk: PretendDisk) -> None:
        """`texts` has the rules of each file, by its name."""
        self._dialect = dialect
        self._disk = disk
        self.notices: list[Notice] = []
        self.absent_maps: set[str] = set()
        sources = [Source(name, text, Path(name).parent) for name, text in texts.items()]
        lines = [(origin, source.folder) for source in sources for origin in lines_of(source, join=dialect != "tomcat")]
        self._own_variables = {name.lower() for origin, _ in lines for name in _variables_set_by(origin.text)}
        for origin, folder in lines:
            self.notices += dict.fromkeys(Notice(origin, *said) for said in self._about(origin.text, folder))

    def explain(self, errors: list[Diagnostic]) -> None:
        """For any other line that failed for want of a file."""
        told = {notice.origin[:2] for notice in self.notices}
        missed = [name for name in self._disk.missed if name.strip("./")]
        for error in errors[:100]:
            if error.origin[:2] not in told and any(name in error.message for name in missed):
                self.notices.append(Notice(error.origin, _ONLY_LISTED, _LIST_IT))

    def _about(self, line: str, folder: Path) -> Iterator[tuple[str, ...]]:
        name, rest = split_name(line)
        key, given = name.lower(), words.split(rest)
        if key in _BY_NAME:
            yield (_BY_NAME[key],)
        if key in ("documentroot", "serverroot") and given:
            self._disk.add(f"{folder / given[0]}/")
        elif key == "rewritelog" and given:
            self._disk.add(str(folder / given[0]), b"")
        elif key in _READ_A_FILE and given and not self._is_listed(folder / given[0]):
            self._disk.add(str(folder / given[0]), b"")
            yield f"play reads no real file, so {given[0]} counts as empty", _LIST_IT
        elif key == "rewritemap" and len(given) > 1 and (cause := self._why_absent(given[1], folder)):
            self.absent_maps.add(given[0])
            yield f"play {cause[0]}, so the map {given[0]} counts as empty", cause[1]
        elif key == "rewriterule" and _PROXY_FLAG(line):
            yield (_NO_CONNECTION,)
        if _FILE_FUNCTION(line) or (_FILE_TEST(line) and not _UNDER_ROOT(line)):
            yield (_ONLY_LISTED,)
        for found in _VARIABLE.finditer(line):
            variable = found[found.lastindex or 0]
            is_own = variable.lower() in self._own_variables or variable.upper().startswith(_SET_BY_THE_ENGINE)
            if not is_own or "osenv" in found[0].lower():
                fix = f"to try a value, add {'Define' if found[1] else 'SetEnvIf Request_URI ^'} {variable}"
                fix += " VALUE" if found[1] else "=VALUE"
                can_set = variable and self._dialect == "apache" and "osenv" not in found[0].lower()
                yield f"{_NO_ENVIRONMENT}, so {variable or 'the variable'} is not set", fix if can_set else ""

    def _is_listed(self, path: Path) -> bool:
        return any(self._disk.holds(name) or os.path.isdir(name) for name in glob.glob(str(path)))

    def _why_absent(self, source: str, folder: Path) -> tuple[str, str] | None:
        kind, _, rest = kind_of(source)
        if self._dialect == "tomcat" and not source.startswith(("int:", "txt:", "rnd:")):
            return "runs no code that the rules name", _AS_TEXT
        if kind in ("txt", "rnd"):
            return None if self._disk.holds(str(folder / rest)) else ("reads no real file", _LIST_IT)
        if kind == "dbm":
            return "reads no real file", _AS_TEXT
        return (_MAP_KINDS[kind], _AS_TEXT) if kind in _MAP_KINDS else None


def _variables_set_by(line: str) -> list[str]:
    name, rest = split_name(line)
    return re.findall(r"[\w.-]+", rest) if name.lower().startswith(_SETTERS) else _SETTING.findall(line)
