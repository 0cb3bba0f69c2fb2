"""Asks a real server and the middleware the same questions."""

import asyncio
import random
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, field
from unittest import mock

import answers as outcome
import cases
import catalina
import check
import httpd

from asgi_rewrite import ConfigError, Engine

from . import apache_cases, differences, tomcat_cases

SERVERS = {"apache": (httpd, apache_cases), "tomcat": (catalina, tomcat_cases)}
REQUESTS_A_CASE = 40


@dataclass
class Tally:
    requests: int = 0
    listed: Counter = field(default_factory=Counter)
    disagreements: list = field(default_factory=list)


def their_answers(server, case, root):
    # Both sides get one folder, because rules can see its name.
    with mock.patch.object(server, "document_root", lambda case: nullcontext(root)):
        try:
            return server.ask(case)
        except server.Rejected:
            return [{"rejected": True}]


async def our_answers(case, root, theirs):
    witness = check.Witness(case.get("env", []))
    app = check.middleware_for(case, root, witness)
    # The checker reports only the request headers that it is told to expect.
    asked = [request | {"expect": want} for request, want in zip(case["requests"], theirs, strict=False)]
    try:
        async with check.lifespan(app):
            found = [await check.answer(app, witness, request) for request in asked]
    except ConfigError:
        return [{"rejected": True}]
    return outcome.replace_in(found, str(root), cases.ROOT)


async def story_of(dialect, case, root, request):
    rules = f"ServerName {cases.HOST}\n" * (dialect == "apache") + case["config"].replace(cases.ROOT, str(root))
    try:
        engine = Engine(rules=rules, dialect=dialect, document_root=root, htaccess=dialect == "apache")
    except ConfigError as error:
        return str(error)
    return f"{rules}{await engine.explain(check.scope_of(request))}"


def disagreements_in(dialect, case, tally):
    with cases.document_root(case) as root:
        theirs = their_answers(SERVERS[dialect][0], case, root)
        ours = asyncio.run(our_answers(case, root, theirs))
        for request, want, got in zip(case["requests"], theirs, ours, strict=False):
            tally.requests += 1
            if outcome.agrees(got, want, exact_vary=False):
                continue
            if name := differences.listed(dialect, want, got, asyncio.run(story_of(dialect, case, root, request))):
                tally.listed[name] += 1
            else:
                yield request, want, got


def shrunk(dialect, case, request):
    """The case with as few lines as still show a disagreement."""
    case = case | {"requests": [request], "files": dict(case.get("files", {}))}
    for name in ["config", *(name for name in case["files"] if name.endswith(".htaccess"))]:
        holder = case if name == "config" else case["files"]
        lines = holder[name].splitlines()
        for number in reversed(range(len(lines))):
            if lines[number].startswith(("<", "RewriteEngine")):
                continue
            holder[name] = "\n".join([*lines[:number], *lines[number + 1 :], ""])
            if any("rejected" not in want | got for _, want, got in disagreements_in(dialect, case, Tally())):
                del lines[number]
        holder[name] = "\n".join([*lines, ""])
    return case


def compare(dialect, requests, seed):
    tally, rng = Tally(), random.Random(seed)
    while tally.requests < requests:
        case = SERVERS[dialect][1].random_case(rng, REQUESTS_A_CASE)
        tally.disagreements += [(case, *found) for found in disagreements_in(dialect, case, tally)]
    return tally


def described(dialect, tally, most=5):
    lines, shown = [], []
    for case, request, *_ in tally.disagreements:
        if len(shown) < most and case not in shown:
            shown.append(case)
            small = shrunk(dialect, case, request)
            files = [f"--{name}\n{text}" for name, text in small["files"].items() if name.endswith(".htaccess")]
            lines += ["=" * 20, small["config"] + "".join(files) + str(request)]
            lines += [f"want {want}\ngot  {got}" for _, want, got in disagreements_in(dialect, small, Tally())]
    return "\n".join(lines)
