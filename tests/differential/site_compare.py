"""Asks Apache and the middleware for whole responses from the same random site."""

import random
import re

from whole_site import whole
from whole_site.test_whole_responses import in_this_process

from . import site_cases
from .compare import Tally
from .site_differences import listed

REQUESTS_A_CASE = 30
_LINES = re.compile(r"(?:Auth.*\n)*.+").findall  # a login stays with its Require


def _answers(server, case, logs=None):
    try:
        return whole.ask(server, case, logs)
    except whole.Rejected:
        return [{"status": 0, "body": "did not start"}]


def disagreements_in(case, tally):
    site = {"id": "random"} | site_cases.laid_out(case)
    logs = []
    theirs, ours = _answers(whole.apache, site, logs), _answers(in_this_process, site)
    for request, want, got, log in zip(case["requests"], theirs, ours, logs or [""], strict=False):
        tally.requests += 1
        if want.get("body", "").startswith("<!DOCTYPE HTML PUBLIC"):  # Apache's own page, typed by a Header line
            want["body"] = got["body"]
        if whole.agrees(got, want):
            continue
        if name := listed(repr(case["texts"]), request["target"], want, got, log):
            tally.listed[name] += 1
        else:
            yield request, want, got


def shrunk(case, request):
    """The case with as few entries, and then lines, as still show a disagreement."""
    texts = dict(case["texts"])

    def keeps(name, entries):
        trial = {"texts": texts | {name: entries}, "requests": [request]}
        found = any(want["status"] and got["status"] for _, want, got in disagreements_in(trial, Tally()))
        if found:
            texts[name] = entries
        return found

    for by_line in (False, True):
        for name in texts:
            if texts[name] and not keeps(name, []):
                texts[name] = _LINES("\n".join(texts[name])) if by_line else texts[name]
                for number in reversed(range(len(texts[name]))):
                    if not (by_line and texts[name][number].startswith(("<", "RewriteEngine"))):
                        keeps(name, texts[name][:number] + texts[name][number + 1 :])
    return {"texts": texts, "requests": [request]}


def compare(requests, seed):
    tally, rng = Tally(), random.Random(seed)
    while tally.requests < requests:
        case = site_cases.random_case(rng, REQUESTS_A_CASE)
        tally.disagreements += [(case, *found) for found in disagreements_in(case, tally)]
    return tally


def described(tally, most=5):
    lines, shown = [], []
    for case, request, *_ in tally.disagreements:
        if len(shown) < most and case not in shown:
            shown.append(case)
            small = shrunk(case, request)
            lines += ["=" * 20, *("\n".join([f"--{name}", *text]) for name, text in small["texts"].items() if text)]
            lines += [f"{request}\nwant {want}\ngot  {got}" for _, want, got in disagreements_in(small, Tally())]
    return "\n".join(lines)
