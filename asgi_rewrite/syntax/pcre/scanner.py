"""The characters of a pattern: escapes and bracketed classes."""

from __future__ import annotations

import re
import sys
from typing import NoReturn

from ... import limits
from ...base.problems import Invalid, did_you_mean
from . import charsets

_CONTROLS = {"a": "\a", "e": "\x1b", "f": "\f", "n": "\n", "r": "\r", "t": "\t"}
_HEX = re.compile(r"\{([0-9A-Fa-f]{1,8})\}|(?!\{)([0-9A-Fa-f]{0,2})")
_BRACED_OCTAL = re.compile(r"\{([0-7]{1,11})\}")
_OCTAL = re.compile(r"[0-7]{1,3}")
_PROPERTY = re.compile(r"\{(\^?)([^}]*)\}|([A-Za-z])")
_POSIX = re.compile(r"\[:(\^?)([^\]\[]*):\]")
_QUOTED = re.compile(r"(.*?)(?:\\E|\Z)", re.DOTALL)
_UNICODE_ESCAPES = {"d": "Nd", "w": "Xwd", "s": "Xsp"}


class Scanner:
    def __init__(self, source: str, options: str, utf: bool) -> None:
        self.source = source
        self.at = 0
        self.options = frozenset(options)  # the letters of (?imnsxU), and D for a $ that is only the very end
        self.utf = utf
        self.unicode_case = utf
        self.unicode_classes = False
        self.depth = 0

    def descend(self) -> None:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"brackets are nested more than {limits.NESTING} deep")

    def fail(self, message: str, fix: str = "") -> NoReturn:
        raise Invalid(f"bad pattern: {message} at character {max(1, self.at)}", fix)

    def peek(self) -> str:
        return self.source[self.at : self.at + 1]

    def next(self) -> str:
        char = self.peek()
        self.at += len(char)
        return char

    def take(self, text: str) -> bool:
        end = self.at + len(text)
        if self.source[self.at : end] != text:
            return False
        self.at = end
        return True

    def scan(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self.source, self.at)
        if found:
            self.at = found.end()
        return found

    def expect(self, pattern: re.Pattern[str], message: str) -> re.Match[str]:
        return self.scan(pattern) or self.fail(message)

    def quoted(self) -> str:
        r"""The text after a \Q."""
        return self.expect(_QUOTED, "")[1]

    def fold(self, mask: int) -> int:
        if "i" not in self.options:
            return mask
        return charsets.fold_unicode(mask) if self.unicode_case else charsets.fold_ascii(mask)

    def escaped_set(self, letter: str) -> int | None:
        r"""The set for \d, \p{L} and their kin, if the letter starts one."""
        lower = letter.lower()
        if not letter.isascii():
            return None
        if lower == "p":
            found = self.expect(_PROPERTY, rf"\{letter} lacks a property")
            mask = self.named_property(found[2] or found[3] or "")
            mask = ~mask if found[1] else mask
        elif self.unicode_classes and lower in _UNICODE_ESCAPES:
            mask = self.named_property(_UNICODE_ESCAPES[lower])
        elif lower in charsets.ESCAPES:
            mask = charsets.ESCAPES[lower]
        else:
            return None
        return mask if letter == lower else ~mask

    def named_property(self, name: str) -> int:
        mask = charsets.with_property(name, self.utf)
        if mask is None or (
            name.lower() in charsets.POSIX and name.lower() not in ("ascii", "alpha", "upper", "lower")
        ):
            self.fail(f"unknown property {name}")
        return mask

    def escaped_character(self, letter: str) -> str:
        if not letter:
            self.fail("a backslash ends the pattern")
        if not (letter.isascii() and letter.isalnum()) or letter in "89":
            return letter
        if letter in _CONTROLS:
            return _CONTROLS[letter]
        if letter == "x":
            found = self.expect(_HEX, r"malformed \x{...}")
            return self.character(int(found[1] or found[2] or "0", 16))
        if letter == "o":
            return self.character(int(self.expect(_BRACED_OCTAL, r"malformed \o{...}")[1], 8))
        if letter == "c" and " " <= self.peek() <= "~":
            return chr(ord(self.next().upper()) ^ 0x40)
        if letter.isdigit():
            self.at -= 1
            return self.character(int(self.expect(_OCTAL, "")[0], 8))
        self.fail(rf"unknown escape \{letter}", f"for a plain {letter}, drop the backslash")

    def character(self, code: int) -> str:
        if code > (sys.maxunicode if self.utf else 255):
            self.fail("the character is above 255", "patterns match bytes: write its UTF-8, or start with (*UTF)")
        return chr(code)

    def bracketed(self) -> int:
        """The set after a [."""
        if _POSIX.match(self.source, self.at - 1):
            self.fail("a POSIX class must stand within a class", "write [[:name:]]")
        negated = self.take("^")
        members = self._members()
        plain = classes = 0
        while members:
            first = members.pop()
            if isinstance(first, int):
                classes |= first
            elif len(members) > 1 and members[-1] == "" and isinstance(last := members[-2], str):
                plain |= self.range(first or "-", last or "-")
                del members[-2:]
            else:
                plain |= charsets.of(first or "-")
        mask = self.fold(plain) | classes
        return ~mask if negated else mask

    def range(self, first: str, last: str) -> int:
        if first > last:
            self.fail("a range in [...] is out of order", "for a plain hyphen, write it last")
        return charsets.span(ord(first), ord(last))

    def _members(self) -> list[str | int]:
        """Characters and sets, last first; "" is a hyphen that may make a range."""
        members: list[str | int] = []
        while not (members and self.take("]")):
            if self.peek() not in "[\\-":
                members.append(self.next())
            elif posix := self.scan(_POSIX):
                if posix[2] not in charsets.POSIX:
                    self.fail(f"unknown POSIX class {posix[2]}", did_you_mean(posix[2], charsets.POSIX))
                mask = self.fold(charsets.POSIX[posix[2]])
                members.append(~mask if posix[1] else mask)
            elif self.take("\\Q"):
                members += self.quoted()
            elif not self.take("\\E"):
                members.append("" if self.take("-") else self.member())
        return members[::-1]

    def member(self) -> str | int:
        char = self.next()
        if not char:
            self.fail("a [ is never closed", r"for a plain bracket, write \[")
        if char != "\\":
            return char
        letter = self.next()
        mask = self.escaped_set(letter)
        if mask is not None:
            return mask
        return "\b" if letter == "b" else self.escaped_character(letter)
