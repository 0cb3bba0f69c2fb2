"""<Macro> and Use, as mod_macro has them: plain replacement of text, line by line."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass

from .. import limits
from ..base.problems import Invalid, Origin, did_you_mean
from .report import Report
from .tree import Directive


class TooMuch(Invalid):
    """A limit of ours. Unlike a mistake, it leaves lines unread that Apache would run."""


class MacroLine(Origin):
    """Its file and line are where it is written, and its text has the arguments filled in."""

    macro = ""
    use = Origin("")

    def uses(self) -> Iterator[MacroLine]:
        """This line, and each Use that led to it from another macro."""
        line: Origin = self
        while isinstance(line, MacroLine):
            yield line
            line = line.use

    @property
    def via(self) -> str:
        return "reached by Use at " + ", then at ".join(
            f"{line.use.file}:{line.use.line}" for line in [*self.uses()][::-1]
        )

    def __str__(self) -> str:
        return f"{super().__str__()} ({self.via})"


@dataclass(frozen=True, slots=True)
class Macro:
    name: str
    parameters: list[str]
    body: list[Origin]
    origin: Origin

    @property
    def is_balanced(self) -> bool:
        depth = 0
        for line in self.body:
            depth += -1 if line.text.startswith("</") else line.text.startswith("<")
            if depth < 0:
                return False
        return depth == 0


class Macros:
    """Names hold from their definition on, whatever the section or file. Those of `outer` are never changed."""

    def __init__(self, *outer: Macros) -> None:
        inherited = (table for macros in outer for table in macros._by_name.maps)
        self._by_name: ChainMap[str, Macro | None] = ChainMap({}, *inherited)
        self._ignored: set[str] = {key for macros in outer for key in macros._ignored}
        self._lines = self._bytes = 0

    @property
    def adds_any(self) -> bool:
        """Whether it says more than `outer` does."""
        return bool(self._by_name.maps[0])

    def ignore(self, directive: Directive) -> None:
        self._ignored.add(directive.key)

    def define(self, section: Directive, body: list[Origin], report: Report) -> Macro:
        name, *parameters = section.words(1, None, "a name, then the names of its arguments")
        if not name or not all(parameters):
            raise Invalid("a name in <Macro> is empty")
        if len(set(parameters)) < len(parameters):
            raise Invalid(f"two arguments of the macro {name} have the same name")
        macro = Macro(name, parameters, body, section.origin)
        if earlier := self._by_name.get(name.lower()):
            message = f"this replaces the macro {name} of {earlier.origin}"
            report.warn(
                section.origin, message, f"if that is meant, write UndefMacro {name} first", name="doubtful-macro"
            )
        if not macro.is_balanced and "macroignorebadnesting" not in self._ignored:
            message = f"the sections in the macro {name} do not balance"
            report.warn(
                section.origin, message, "if that is meant, write MacroIgnoreBadNesting first", name="doubtful-macro"
            )
        self._by_name[name.lower()] = macro
        return macro

    def undefine(self, directive: Directive) -> None:
        self._by_name[self._find(directive.word("one macro's name")).name.lower()] = None

    def expand(self, use: Directive, report: Report) -> list[Origin]:
        name, *values = use.words(1, None, "a macro's name, then its arguments")
        macro = self._find(name)
        if len(values) != len(macro.parameters):
            wanted = " ".join(macro.parameters) or "no arguments"
            message = f"the macro {macro.name} of {macro.origin} takes {wanted}, but is given {len(values)}"
            raise Invalid(message, "an argument with spaces needs quotes" * (len(values) > len(macro.parameters)))
        under_way = [line.macro for line in use.origin.uses()] if isinstance(use.origin, MacroLine) else []
        if name.lower() in under_way:
            raise Invalid(f"the macro {macro.name} uses itself")
        if len(under_way) >= limits.NESTING:
            raise TooMuch(f"macros are nested more than {limits.NESTING} deep")
        if not all(values) and "macroignoreemptyargs" not in self._ignored:
            message = f"the argument {macro.parameters[values.index('')]} is empty"
            report.warn(
                use.origin, message, "if that is meant, write MacroIgnoreEmptyArgs first", name="doubtful-macro"
            )
        return [*self._filled_in(macro, values, use.origin)]

    def _find(self, name: str) -> Macro:
        if macro := self._by_name.get(name.lower()):
            return macro
        close = did_you_mean(name, (macro.name for macro in self._by_name.values() if macro))
        raise Invalid(f"no macro {name} is defined", close or "<Macro> must come before Use")

    def _filled_in(self, macro: Macro, values: list[str], use: Origin) -> Iterator[Origin]:
        given = {
            name: _quoted(value) if name.startswith("@") else value
            for name, value in zip(macro.parameters, values, strict=True)
        }
        # Where one name starts another, the longer wins.
        names = re.compile("(" + ("|".join(map(re.escape, sorted(given, key=len, reverse=True))) or "(?!)") + ")")
        for written in macro.body:
            pieces = names.split(written.text)
            pieces[1::2] = (given[name] for name in pieces[1::2])
            self._count(sum(map(len, pieces)))
            text = "".join(pieces).strip(" \t\r\f\v")
            if text and not text.startswith("#"):
                line = MacroLine(written.file, written.line, text)
                line.macro, line.use = macro.name.lower(), use
                yield line

    def _count(self, size: int) -> None:
        self._lines += 1
        self._bytes += size
        if size > limits.LINE_BYTES:
            raise TooMuch(f"arguments make a line longer than the limit of {limits.LINE_BYTES:,} bytes")
        if self._lines > limits.MACRO_LINES or self._bytes > limits.FILE_BYTES:
            most = f"{limits.MACRO_LINES:,} lines or {limits.FILE_BYTES >> 20} MB"
            raise TooMuch(f"macros come to more than the limit of {most}")


def _quoted(value: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", value) + '"'
