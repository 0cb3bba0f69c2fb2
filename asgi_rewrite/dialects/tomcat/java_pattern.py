"""Patterns as java.util.regex reads them: over characters, and against the whole subject."""

from __future__ import annotations

import re

from ...base.urls import to_text
from ...syntax.pcre import Pattern, charsets
from ...syntax.pcre.parser import Parser
from ...syntax.pcre.tree import Anchor, Node, Sequence

_UNICODE_ESCAPE = re.compile(r"[0-9A-Fa-f]{4}")
_OCTAL = re.compile(r"[0-3][0-7]{2}|[0-7]{1,2}")
_RANGE_DASH = re.compile(r"-(?![\]\[]|$)")
_PROPERTY_PREFIX = re.compile(r"^(?:Is|(?:sc|script|gc|general_category)=)")
_JAVA_PROPERTIES = {
    "javaLowerCase": "Lowercase",
    "javaUpperCase": "Uppercase",
    "javaLetter": "L",
    "javaDigit": "Nd",
    "javaLetterOrDigit": "Xan",
    "javaWhitespace": "White_Space",
    "all": "Any",
}
_POSIX_NAMES = "Lower Upper ASCII Alpha Digit Alnum Punct Graph Print Blank Cntrl XDigit Space".split()


class _JavaParser(Parser):
    option_letters = re.compile(r"()([idmsuxU]*)(?:-([idmsuxU]*))?([:)])")

    def __init__(self, source: str, options: str, utf: bool) -> None:
        super().__init__(source, options, utf)
        self.unicode_case = False

    def options_changed(self) -> None:
        self.unicode_classes = "U" in self.options
        self.unicode_case = self.unicode_classes or "u" in self.options

    @property
    def ungreedy(self) -> bool:
        return False

    def nothing_to_repeat(self, items: list[Node]) -> None:
        if not (items and isinstance(items[-1], Anchor)):
            super().nothing_to_repeat(items)

    def boundary(self, negated: bool) -> Node:
        r"""Up to Java 18, \b knows every letter, though \w does not."""
        return Anchor.NO_UNICODE_BOUNDARY if negated else Anchor.UNICODE_BOUNDARY

    def check_look_behind(self, body: Node) -> None:
        """Java takes any bounded length."""

    def named_property(self, name: str) -> int:
        if name in _POSIX_NAMES:
            return self.fold(charsets.POSIX[name.lower()])
        name = _JAVA_PROPERTIES.get(name) or _PROPERTY_PREFIX.sub("", name)
        return charsets.with_property(name, utf=True) or self.fail(f"unknown property {name}")

    def escaped_character(self, letter: str) -> str:
        if letter == "u":
            return chr(int(self.expect(_UNICODE_ESCAPE, r"\u takes four hexadecimal digits")[0], 16))
        if letter == "0":
            return chr(int(self.expect(_OCTAL, r"\0 takes octal digits")[0], 8))
        return super().escaped_character(letter)

    def bracketed(self) -> int:
        """Classes nest, and && intersects them."""
        self.descend()
        negated = self.take("^")
        start, common, union = self.at, charsets.ANY, 0
        while self.at == start or not self.take("]"):
            if self.take("&&"):
                common, union = common & (union or charsets.ANY), 0
            else:
                union |= self._class_item()
        self.depth -= 1
        mask = common & (union or charsets.ANY)
        return ~mask if negated else mask

    def _class_item(self) -> int:
        if self.take("["):
            return self.bracketed()
        if self.take("\\Q"):
            return self.fold(charsets.of(self.quoted()))
        first = self.member()
        if isinstance(first, int):
            return first
        last = self.member() if self.scan(_RANGE_DASH) else first
        if isinstance(last, int):
            self.fail("a range in [...] ends in a class")
        return self.fold(self.range(first, last))


class JavaPattern(Pattern):
    __slots__ = ()
    parser_class = _JavaParser

    def reads_utf(self) -> bool:
        return True

    def shaped(self, tree: Node) -> Node:
        return Sequence([Anchor.START, tree, Anchor.END])

    def decoded(self, subject: bytes) -> str:
        return to_text(subject)  # bytes that are not UTF-8 must not slip past a rule
