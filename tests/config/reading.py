"""Reading text as the loader does, without the directives' own work. ` ; ` separates lines."""

from pathlib import Path

from asgi_rewrite.config import foreign
from asgi_rewrite.config.preprocess import Preprocessor
from asgi_rewrite.config.report import Report
from asgi_rewrite.config.text import Source

OURS = ("rewrite", "redirect", "setenv", "require", "deny", "allow ", "order", "<location", "<virtualhost", "<files")


def lines(text):
    return text.replace(" ; ", "\n")


def is_ours(key):
    return f"{key} ".startswith(OURS)


class Read:
    def __init__(self, text, *modules, folder=Path(), outer=None):
        self.report = Report()
        self.preprocessor = Preprocessor(
            self.report,
            {},
            is_ours,
            in_htaccess=outer is not None,
            modules=frozenset(modules),
            outer=outer and outer.preprocessor,
        )
        self.tree = self.preprocessor.read(Source("f", lines(text), folder))
        for directive in self.tree:
            if foreign.is_foreign(directive.key):
                foreign.skip(directive, self.report)
        self.said = [found.headline for found in self.report.ordered()]
        self.errors = [found.headline for found in self.report.failures()]

    @property
    def text(self):
        return " ; ".join(_written(self.tree))


def _written(tree):
    for directive in tree:
        yield f"{directive.name} {directive.arguments}".strip() + ">" * (directive.children is not None)
        if directive.children is not None:
            yield from [*_written(directive.children), "</>"]
