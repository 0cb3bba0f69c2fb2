"""Recognises the disagreements that docs/differences.md and docs/tomcat.md list.

Each test needs the difference's cause in our trace and its effect in the answers, so that it hides no other.
"""

import posixpath
import re
from urllib.parse import unquote

import answers

_OVERLONG = re.compile(rb"^ *(pass \d+:|look-ahead:|=>) ([^?\n]{4000}|[^?\n]*?[^/?\n]{256})", re.MULTILINE)
_UNFIXED_LOOK_BEHIND = re.compile(r"\(\?<[=!].*?(\\[1-9gk]|\(\?P=|\(\?[-+]?\d|(\)|\\[bBAzZG]|[$^])[*+?{])")


def _agree(want, got, *apart_from):
    want, got = ({key: value for key, value in answer.items() if key not in apart_from} for answer in (want, got))
    return answers.agrees(got, want, exact_vary=False)


def _results(story):
    """Each substitution of the request itself, with the rule that made it."""
    found, rule = [], ""
    for line in story.splitlines():
        if re.match(r"  \S+  RewriteRule ", line):
            rule = line
        elif line.startswith("    => ") and not line.startswith("    => variable "):
            found.append((rule, line[7:].partition("?")[0]))
    return found


def _has_flag(rule, name):
    return bool(re.search(rf"[\[,]{name}[],=]\S*$", rule))


def _refusal(story):
    return "".join(re.findall(r"(?m)^  \S* *refused with \d+: (.*)", story))


def _names_a_file_elsewhere(want, got, story):
    if "rewritten path climbs" in _refusal(story):
        return got["status"] == 403 and any(".." in result for _, result in _results(story))
    made = {posixpath.normpath("/" + result.lstrip("/")) for rule, result in _results(story) if "<rules>" in rule}
    if "outside_root" in want:
        return posixpath.normpath("/" + unquote(want["outside_root"]).lstrip("/")) in made
    # To Apache, / is the disk's root, so it met none of the document root's sections, which then decided for us.
    after = story.rpartition("\n    => /\n")[2] if "\n    => /\n" in story else story.rpartition("\n    => /?")[2]
    return "/" in made and "@ROOT@" in str(got) and "RewriteRule" in after


def _redirect_made_a_path_again(want, got, story):
    if not 300 <= want.get("status", 0) < 400 or "location" in want:
        return False
    are_urls = [not result.startswith("/") for _, result in _results(story)]
    if True not in are_urls or False not in are_urls[are_urls.index(True) :]:
        return False
    if "path" not in want:  # the status also hides the error that a later pass ends in
        return got.get("status", 0) >= 400
    env = {name: "200" if name == "REDIRECT_STATUS" else value for name, value in want.get("env", {}).items()}
    return _agree(want | {"env": env}, {"env": {}} | got, "status") or "%{ENV:REDIRECT_STATUS}" in story


def _root_is_added_twice(want, got, story):
    rules = [rule for rule, _ in _results(story) if "<rules>" in rule]
    is_reduced = [" http://example.com/" in rule for rule in rules]
    later = rules[is_reduced.index(True) + 1 :] if True in is_reduced else []
    return any("%{DOCUMENT_ROOT}" in rule for rule in later) and "@ROOT@" in str(want)


def _location_covers_doubled_slashes(want, got, story):
    doubled = [result for rule, result in _results(story) if _has_flag(rule, "PT") and "//" in result]
    return bool(doubled) and bool(re.search(r"<Location .* applies", story.partition(f"=> {doubled[0]}")[2]))


def _type_holds_a_newline(want, got, story):
    return want.get("status") == 500 and "%0A" in got.get("proxy", "") and "T=text/$" in story


def _status_of_earlier_redirect(want, got, story):
    is_after_redirect = any(result.startswith(("http", "mailto:")) for _, result in _results(story)[:-1])
    return "proxy" in got and 300 <= want.get("status", 0) < 400 and is_after_redirect and _agree(want, got, "status")


def _blanks_are_encoded(want, got, story):
    location = want.get("location", "")
    return "\t" in location and _agree(want | {"location": location.replace("\t", "%09")}, got)


def _is_too_long_for_a_file(want, got, story):
    found = {line[1] for line in _OVERLONG.finditer(story.encode(errors="replace"))}
    return b"look-ahead:" in found or (bool(found) and want.get("status") == 403)


_APACHE = {
    "the recorder answers in the upstream's place, and so meets a [T] that holds a newline": _type_holds_a_newline,
    "the recorder answers in the upstream's place, with the status of an earlier [R]": _status_of_earlier_redirect,
    "a substitution never names a file outside the document root": _names_a_file_elsewhere,
    "[R], then a rule that makes the URL a path again": _redirect_made_a_path_again,
    "%{DOCUMENT_ROOT} names a file after a URL on our own host too": _root_is_added_twice,
    "blanks in a Location are percent-encoded": _blanks_are_encoded,
    "a type loses the blanks at its ends": lambda want, got, story: (
        "type" in want and _agree(want | {"type": want["type"].strip(" \t")}, got)
    ),
    "a reference to a group from inside it": lambda want, got, story: (
        "rejected" in got and "refers to a group from inside it" in story
    ),
    "a path too long for a file name is no error": _is_too_long_for_a_file,
    "a look-behind whose length is not fixed may load": lambda want, got, story: (
        "rejected" in want and _UNFIXED_LOOK_BEHIND.search(story)
    ),
    "<Location> covers a [PT] result with doubled slashes": _location_covers_doubled_slashes,
    "a request has a time limit": lambda want, got, story: (
        got.get("status") == 500 and "ran out of time" in _refusal(story)
    ),
}
_EVERY_DIALECT = {
    "what is refused without a final newline is refused with one": lambda want, got, story: (
        want.get("path", "").endswith("%0A") and "without its final newline" in _refusal(story)
    ),
    "a refused file is not found with a final slash": lambda want, got, story: (
        want.get("path", "").endswith("/") and got.get("status") == 404 and "leads to the file" in _refusal(story)
    ),
}
_TOMCAT = {
    ";name=value stays in a path": lambda want, got, story: (
        ";" in got.get("path", "")
        and _agree(*(answer | {"path": re.sub(r";[^/]*", "", answer.get("path", ""))} for answer in (want, got)))
    ),
}


def listed(dialect, want, got, story):
    """`story` is our own account of the request: its trace, or why the rules did not load."""
    known = (_TOMCAT if dialect == "tomcat" else _APACHE) | _EVERY_DIALECT
    return next((name for name, shows in known.items() if shows(want, got, story)), None)
