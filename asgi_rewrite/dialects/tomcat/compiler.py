"""RewriteRule and RewriteCond as Tomcat reads them."""

from __future__ import annotations

import re

from ...base.problems import Invalid
from ...base.urls import escape_path_upper, to_bytes
from ...request import probes
from ...request.probes import Probe
from ...rules import flags
from ...rules.compiler import Compiler
from ...rules.condition import ORDERINGS, Condition
from ...rules.effects import Effects
from ...rules.flags import Flags
from ...rules.rule import URL, Rule
from ...rules.target import Target, with_root_path
from ...rules.template import Context, Template
from ...syntax import template
from ...syntax.pcre import Pattern
from ...syntax.pcre.literals import need_to_equal
from ...syntax.template import Name, Piece
from . import variables
from .java_pattern import JavaPattern
from .valve import CURRENT_HOST, TomcatFlags, TomcatRule

_WORD = re.compile(r'\s*(?:(#.*)|"((?:[^"\\]|\\.)*+)"?|(\S+))')
_ESCAPE_OR_MARK = re.compile(rb"\\.?|[$%].?", re.DOTALL)
_SWITCHES = {
    "B": "escape_groups",
    "C chain": "chain",
    "H host": "host",
    "L last": "last",
    "N next": "next_round",
    "NC nocase": "caseless",
    "NE noescape": "no_escape",
    "QSA qsappend": "append_query",
    "QSD qsdiscard": "discard_query",
}
_FIELDS = {name: field for names, field in _SWITCHES.items() for name in names.split()}
_FLAG_NAMES = [*_FIELDS, *"CO cookie E env F forbidden G gone R redirect S skip T type VS valveSkip".split()]
_CONDITION_FLAGS = {"NC": "NC", "nocase": "NC", "OR": "OR", "ornext": "OR"}
_FILE_TESTS: dict[str, Probe] = {"-f": probes.is_file, "-d": probes.is_folder, "-s": probes.has_content}


def split_words(line: str) -> list[str]:
    found = _WORD.findall(line)
    return [bare or re.sub(r"\\(.)", r"\1", quoted) for comment, quoted, bare in found if not comment]


class TomcatCompiler(Compiler):
    pattern_class = JavaPattern
    context = Context(variables.resolve)
    final_or_passes = False

    def __init__(self) -> None:
        super().__init__()
        self.pattern_options = "s"

    def split(self, arguments: str) -> list[str]:
        return split_words(arguments)

    def pieces(self, text: str) -> list[Piece]:
        written = to_bytes(text)
        for found in _ESCAPE_OR_MARK.finditer(written):
            mark, following = found[0][:1], found[0][1:]
            if following.isdigit() or (mark == b"\\" and following):
                continue
            braced = template.braced_part(written, found.start()) if following == b"{" else None
            if braced is None:
                raise Invalid(f"a stray {mark.decode()} in {text}", f"for a plain one, write \\{mark.decode()}")
            if isinstance(part := braced[0], Name) and part.name.partition(":")[0] not in (
                part.name,
                *variables.PREFIXES,
            ):
                raise Invalid(f"%{{{part.name}}} has an unknown prefix", "use ENV:, HTTP: or SSL:")
        return template.pieces_of(written)

    def flags(self, field: str | None) -> Flags:
        read = TomcatFlags()
        for name, value in _split_flags(field or ""):
            _apply(read, name, value)
        return read

    def substitution_context(self, read: Flags) -> Context:
        return Context(variables.resolve, _escape_group if read.escape_groups else None)

    def effects(self, read: Flags, escaping: Context) -> Effects | None:
        """Only the values of [E] and [CO] are expanded."""
        env = [setting.partition(":")[2] for setting in read.env]
        cookies = [[*filter(None, setting.split(":"))][1] for setting in read.cookies]
        return (
            Effects(self.templates(env), self.templates(cookies), None, None)
            if env or cookies or read.content_type
            else None
        )

    def target(self, text: str, pattern: Pattern, read: Flags, context: Context) -> Target:
        return Target(Template(with_root_path(self.pieces(text)), context), read)

    def finish(self, rule: Rule) -> Rule:
        subject = CURRENT_HOST if isinstance(rule.flags, TomcatFlags) and rule.flags.host else URL
        return TomcatRule(
            rule.origin, rule.pattern, rule.negated, rule.conditions, rule.target, rule.flags, rule.effects, subject
        )

    def condition_flags(self, field: str) -> set[str]:
        for name, _ in _split_flags(field):
            if name not in _CONDITION_FLAGS:
                raise flags.unknown(name, _CONDITION_FLAGS)
        return {_CONDITION_FLAGS[name] for name, _ in _split_flags(field)}

    def is_expression(self, text: str) -> bool:
        return False

    def special_test(self, made: Condition, caseless: bool) -> bool:
        source = made.source
        if source in _FILE_TESTS:
            probe = _FILE_TESTS[source]
            made.test = lambda request, name: probe(request, variables.file_of(request, name))
        elif source.startswith(("<", ">", "=")):
            compare, other = ORDERINGS[source[0]], b"" if source == '=""' else to_bytes(source[1:])
            if caseless and source[0] == "=":
                made.test = lambda request, value: value.lower() == other.lower()
            else:
                made.test = lambda request, value: compare(value, other)
            made.needs = (need_to_equal(other),) if source[0] == "=" else ()
        else:
            return False
        return True


def _escape_group(text: bytes) -> bytes:
    """As a path. What a pattern sees has %, ; and ? escaped already."""
    return b"%".join(map(escape_path_upper, text.split(b"%")))


def _split_flags(field: str) -> list[tuple[str, str]]:
    if field.startswith("[") and field.endswith("]"):
        field = field[1:-1]
    elif field.startswith("["):
        raise Invalid(f"bad flags {field}", "write flags with no spaces")
    return [flag.partition("=")[::2] for flag in field.split(",") if flag]


def _apply(read: TomcatFlags, name: str, value: str) -> None:
    match name:
        case _ if name in _FIELDS and not (name == "B" and value):
            setattr(read, _FIELDS[name], True)
        case "F" | "forbidden":
            read.answers, read.status = True, 403
        case "G" | "gone":
            read.answers, read.status = True, 403 if read.answers and read.status == 403 else 410
        case "R" | "redirect":
            status = flags.STATUS_WORDS.get(value or "temp") or flags.checked_status(_number(name, value))
            read.redirect, read.status = True, read.status if read.answers else status
        case "S" | "skip":
            read.skip = max(0, int(_number(name, value)))
        case "T" | "type":
            read.content_type = value
        case "E" | "env":
            if ":" not in value:
                raise Invalid(f"{name}={value} lacks a value", f"write {name}={value}:value")
            read.env += (value,)
        case "CO" | "cookie":
            fields = [field for field in value.split(":") if field]
            if len(fields) < 2:
                raise Invalid(f"{name} needs a name and a value")
            for lifetime in fields[3:4]:
                _number("a cookie's lifetime", lifetime)
            read.cookies += (value,)
        case "VS" | "valveSkip":
            pass
        case _:
            raise flags.unknown(f"{name}={value}" if name == "B" else name, _FLAG_NAMES)


def _number(what: str, text: str) -> str:
    if not re.fullmatch(r"[+-]?[0-9]{1,10}", text):
        raise Invalid(f"{what} takes a number, not {text or 'nothing'}")
    return text
