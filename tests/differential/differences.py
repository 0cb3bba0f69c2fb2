"""Recognises the disagreements that docs/differences.md and docs/tomcat.md list."""

import re

_OVERLONG = re.compile(rb"^ *(pass \d+:|=>) ([^?\n]{4000}|[^?\n]*?[^/?\n]{256})", re.MULTILINE)


def listed(dialect, want, got, story):
    """`story` is our own account of the request: its trace, or why the rules did not load."""
    if dialect == "tomcat":
        ours, theirs = (answer | {"path": re.sub(r";[^/]*", "", answer.get("path", ""))} for answer in (got, want))
        return ";name=value stays in a path" if ours == theirs else None
    if want.get("status") == 500 and "%0A" in got.get("proxy", "") and "T=text/$" in story:
        return "the recorder answers in the upstream's place, and so meets a [T] that holds a newline"
    saw_own_root = re.search(r"=> /(\?.*)?\n", story) and "@ROOT@" in str(got)  # to Apache, / is the disk's root
    if "outside_root" in want or "rewritten path climbs" in story or saw_own_root:
        return "a substitution never names a file outside the document root"
    if 300 <= want.get("status", 0) < 400 and "location" not in want:
        return "[R], then a rule that makes the URL a path again"
    if "\t" in want.get("location", "") and want["location"].replace("\t", "%09") == got.get("location"):
        return "blanks in a Location are percent-encoded"
    if "refers to a group from inside it" in story:
        return "a reference to a group from inside it"
    if want.get("status") == 403 and _OVERLONG.search(story.encode(errors="replace")):
        return "a path too long for a file name is no error"
    if "rejected" in want and re.search(r"\(\?<[=!]", story):
        return "a look-behind whose length is not fixed may load"
    if re.search(r"PT.*\n(.*\n)* *=> .*//", story) and re.search(r"<Location .* applies", story):
        return "<Location> covers a [PT] result with doubled slashes"
    if "ran out of time" in story:
        return "a request has a time limit"
    if "without its final newline" in story:
        return "what is refused without a final newline is refused with one"
    return None
