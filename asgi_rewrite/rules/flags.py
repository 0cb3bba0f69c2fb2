"""The flags of RewriteRule."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass

from .. import limits
from ..base.problems import Invalid, did_you_mean
from ..base.urls import WORD, Escape, atoi, escaper, to_bytes


@dataclass(slots=True)
class Flags:
    """Rules with the same flags share one of these; it does not change once it is read."""

    caseless: bool = False
    chain: bool = False
    last: bool = False
    end: bool = False
    next_round: bool = False
    rounds: int = limits.ROUNDS
    skip: int = 0
    not_in_subrequests: bool = False

    redirect: bool = False
    status: int = 302
    answers: bool = False  # the status is all there is to it
    proxy: bool = False
    pass_through: bool = False

    append_query: bool = False
    discard_query: bool = False
    last_question_mark: bool = False
    allow_question_mark: bool = False
    discard_path_info: bool = False
    keep_leading_slashes: bool = False

    no_escape: bool = False
    escape_groups: bool = False
    escape_only: str = ""
    escape_controls: bool = False
    escape_except: str = ""
    no_plus: bool = False

    env: tuple[str, ...] = ()
    cookies: tuple[str, ...] = ()
    content_type: str = ""
    handler: str = ""

    @property
    def stops(self) -> bool:
        return self.last or self.end or self.answers or self.proxy or self.pass_through

    def group_escape(self) -> Escape | None:
        """What [B] and its kin do to a back-reference."""
        if not self.escape_groups:
            return None
        escaped = set(range(256))
        if self.escape_only or self.escape_controls:
            escaped = set(to_bytes(self.escape_only)) | ({*range(0x21), 0x7F} if self.escape_controls else set())
        escaped -= {*WORD, *to_bytes(self.escape_except)}
        return escaper(bytes(set(range(256)) - escaped), space=None if self.no_plus else b"+")


_SWITCHES = {
    "BNP backrefernoplus": "no_plus",
    "C chain": "chain",
    "DPI discardpath": "discard_path_info",
    "END": "end",
    "L last": "last",
    "NC nocase": "caseless",
    "NE noescape": "no_escape",
    "NS nosubreq": "not_in_subrequests",
    "P proxy": "proxy",
    "PT passthrough": "pass_through",
    "QSA qsappend": "append_query",
    "QSD qsdiscard": "discard_query",
    "QSL qslast": "last_question_mark",
    "UNC": "keep_leading_slashes",
    "UnsafeAllow3F": "allow_question_mark",
}
SWITCHES = {name.lower(): field for names, field in _SWITCHES.items() for name in names.split()}
# UnsafePrefixStat lets a substitution name a file outside the document root, which ours never does.
_OTHERS = (
    "B backrefescaping BCTLS BNE CO cookie E env F forbidden G gone H handler N next R redirect S skip T type"
    " UnsafePrefixStat"
)
NAMES = " ".join([*_SWITCHES, _OTHERS]).split()
STATUS_WORDS = {"permanent": 301, "temp": 302, "seeother": 303}


@functools.lru_cache(maxsize=256)
def split(field: str) -> tuple[tuple[str, str], ...]:
    """Each flag's name and value."""
    if not (field.startswith("[") and field.endswith("]") and len(field) > 1):
        if field.startswith("#") or "]#" in field:
            fix = "a comment needs a line of its own"
        elif field.startswith("["):
            fix = "flags stand in one pair of brackets, with no spaces"
        else:
            fix = "flags stand in [brackets], and an argument with a space needs quotes"
        raise Invalid(f"bad flags {field}", fix)
    return tuple(flag.strip(" \t").partition("=")[::2] for flag in field[1:-1].split(","))


def unknown(name: str, known: Iterable[str]) -> Invalid:
    if not name:
        return Invalid("a flag is empty", "remove the stray comma")
    return Invalid(f"unknown flag {name}", did_you_mean(name, known))


def apply(flags: Flags, name: str, value: str) -> None:
    match name.lower():
        case key if key in SWITCHES:
            setattr(flags, SWITCHES[key], True)
        case "b" | "backrefescaping":
            flags.escape_groups, flags.escape_only = True, value or flags.escape_only
        case "bctls":
            flags.escape_groups = flags.escape_controls = True
        case "bne":
            if not value:
                raise Invalid("BNE needs the characters to leave alone", "write it like BNE=/")
            flags.escape_except = value
        case "co" | "cookie":
            flags.cookies += (value,)
        case "e" | "env":
            flags.env += (value,)
        case "f" | "forbidden":
            flags.answers, flags.status = True, 403
        case "g" | "gone":
            flags.answers, flags.status = True, 410
        case "h" | "handler":
            flags.handler = value
        case "n" | "next":
            flags.next_round, flags.rounds = True, atoi(to_bytes(value)) if value else flags.rounds
        case "r" | "redirect":
            _redirect(flags, value)
        case "s" | "skip":
            flags.skip = max(0, atoi(to_bytes(value)))
        case "t" | "type":
            flags.content_type = value
        case "unsafeprefixstat":
            pass
        case key if key.startswith("d"):  # Apache takes any such word for DPI
            flags.discard_path_info = True
        case "or" | "ornext" | "nv" | "novary":
            raise Invalid(f"unknown flag {name}", "it belongs on a RewriteCond")
        case _:
            raise unknown(name, NAMES)


def _redirect(flags: Flags, value: str) -> None:
    flags.redirect = True
    if "0" <= value[:1] <= "9":
        flags.status = checked_status(value)
        flags.answers |= not 300 <= flags.status < 400
    elif value:
        flags.status = STATUS_WORDS.get(value.lower(), 302)


@functools.lru_cache(maxsize=64)
def checked_status(text: str) -> int:
    status = atoi(to_bytes(text))
    if not 200 <= status <= 599:
        raise Invalid(f"{text} is not a status from 200 to 599")
    return status
