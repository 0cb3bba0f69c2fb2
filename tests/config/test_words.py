"""Only ASCII blanks part words, whether or not a line has quotes."""

import pytest

from asgi_rewrite.config import words


@pytest.mark.parametrize("split", [words.split, words.split_rewrite])
@pytest.mark.parametrize("quote", ["", '"', "'"])
def test_which_characters_part_words(split, quote):
    for char in map(chr, range(0x3001)):
        if char not in "\"'\\":
            parts = ["a", "b"] if char in " \t\n\r\f\v" else [f"a{char}b"]
            assert split(f"  a{char}b  {quote}c{quote} ") == [*parts, "c"]
