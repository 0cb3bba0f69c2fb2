import random
from urllib.parse import unquote_to_bytes, urljoin, urlsplit

import pytest

from asgi_rewrite.base.urls import normalise
from asgi_rewrite.config.report import Report
from asgi_rewrite.tables.loading import from_mapping
from asgi_rewrite.tables.targets import Asked


def table_of(rows):
    report = Report()
    table = from_mapping(rows, report)
    assert report.diagnostics == []
    return table


def ask(table, url, prefix=b""):
    parts = urlsplit("http://a.test" + url if url.startswith("/") else url)
    path = normalise(unquote_to_bytes(parts.path))[0]
    answer = table.answer(Asked(path, parts.query.encode(), parts.netloc.encode(), parts.scheme.encode(), prefix))
    return None if answer is None or not answer.status else (answer.location or b"").decode() or answer.status


CASES = {
    "escapes": (
        {"/a b": "/c d", "/caf%C3%A9": "/th%C3%A9 é", "/100%": "/50%?q=a b&r=%26#x y#z", "/l%E9": "/\\x",
         "/p#part": "/q"},
        {"/a%20b": "/c%20d", "/café": "/th%C3%A9%20%C3%A9", "/100%25": "/50%25?q=a%20b&r=%26#x%20y%23z",
         "/l%e9": "/%5Cx", "/p": "/q", "/a+b": None, "/CAFE%CC%81/": "/th%C3%A9%20%C3%A9"},
    ),
    "case and slash": (
        {"/Page": "/1", "/page": "/2", "/page/": "/3", "/Only/": "/4", "/": "/5"},
        {"/Page": "/1", "/page": "/2", "/page/": "/3", "/Page/": "/1", "/PAGE": "/1", "/only": "/4", "/": "/5"},
    ),
    "hosts": (
        {"https://B.test/x": "/1", "/x": "/2", "b.test:8080/x": "/3", "www.c.test": "d.test/", "bücher.test/x": "/4",
         "/far": "HTTP://Bücher.test:80"},
        {"http://b.test/x": "/1", "http://B.TEST.:81/x": "/1", "/x": "/2", "http://b.test:8080/x": "/3",
         "http://www.b.test/x": "/2", "http://www.c.test/": "https://d.test/", "/": None,
         "http://xn--bcher-kva.test/x": "/4", "/far": "http://xn--bcher-kva.test"},
    ),
    "queries": (
        {"/p?a=1&b=2": "/1", "/p?a=1": "/2#top", "/p": "/3?k=v#top", "/q?s=é x": "/4", "/q?flag": "/5"},
        {"/p?b=2&a=1": "/1", "/p?u=%2f+&a=1": "/2?u=%2f+#top", "/p?a=2&k=mine": "/3?k=v&a=2#top", "/p": "/3?k=v#top",
         "/p?a=1&a=2": "/2?a=2#top", "/q?s=%C3%A9+x": "/4", "/q?flag=": "/5", "/q": None, "/q?s=other": None},
    ),
    "trees": (
        {"/blog/*": "/news/*", "/blog/2020/*": "/archive", "/blog/2020/Best": "/best", "/x/y/z/*": "/*.html?a=1#b",
         "b.test/*": "https://c.test/*", "/blog/*?feed=1": "/feed/*", "/dead/*": 410},
        {"/blog/A%20b/c/?d=1": "/news/A%20b/c/?d=1", "/BLOG/X": "/news/X", "/blog": "/news/", "/blogs": None,
         "/blog/2020/x": "/archive", "/blog/2020/best/": "/best", "/x/y": None, "/x/y/z/p": "/p.html?a=1#b",
         "http://b.test/": "https://c.test/", "http://b.test/blog/x": "/news/x", "/blog/x?feed=1": "/feed/x",
         "/blog/a%3Fb%23c%2541": "/news/a%3Fb%23c%2541", "/dead/x": 410},
    ),
    "never to itself": (
        {"/About": "/about", "/dir": "/dir/", "/q": "/q?v=2", "/f": "/f#part", "/Up": "https://a.test/up",
         "http://a.test/tls": "https://a.test/tls", "/old/*": "/new/*", "/old/stays": "/old/stays", "/m/*": "/m/home"},
        {"/About": "/about", "/about": None, "/about?x=1": None, "/dir": "/dir/", "/dir/": None, "/q": "/q?v=2",
         "/q?z=1&v=2": None, "/f": None, "/up": None, "/tls": "https://a.test/tls", "https://a.test/tls": None,
         "/old/stays": None, "/m/x": "/m/home", "/m/home": None},
    ),
    "a path stays a path": (
        {"/blog/*": "/*", "/empty/*": "/*/other.test"},
        {"/blog//other.test": "/other.test", "/blog/%2Fother.test": "/other.test", "/empty/": "/other.test",
         "/blog/%5Cother.test": "/%5Cother.test", "/blog/%09/other.test": "/%09/other.test",
         "/blog/a%0D%0AX:%20y": "/a%0D%0AX:%20y"},
    ),
    "no web page": ({"/write": "mailto:a@b.test?subject=A b"}, {"/write?x=1": "mailto:a@b.test?subject=A%20b"}),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_answers(name):
    rows, wanted = CASES[name]
    table = table_of(rows)
    assert {url: ask(table, url) for url in wanted} == wanted


def test_root_path_goes_before_a_path_alone():
    table = table_of({"/a": "/b", "/c": "https://b.test/d", "/E": "/e"})
    assert [ask(table, url, b"/my%20app") for url in ("/a", "/c", "/e")] == ["/my%20app/b", "https://b.test/d", None]


def test_thousands_of_rows_for_one_path():
    table = table_of({f"h{n % 3}.test/index.php?option=content&id={n}": f"/{n}" for n in range(3000)})
    assert ask(table, "http://h1.test/index.php?id=2998&option=content") == "/2998"
    assert ask(table, "http://h2.test/index.php?id=2998&option=content") is None


def test_no_request_leaves_the_host_or_breaks_the_header():
    table, rng = table_of({"/t/*": "/*", "/u/*": "/*/x#f", "/v/*": "https://a.test/*"}), random.Random(1)
    pieces = [b"/", b"\\", b"\r", b"\n", b"\t", b"b.test", b"@", b":", b"?", b"#", b"%2f", b" ", b"\xff", b"&", b"*"]
    for _ in range(3000):
        rest, query = (b"".join(rng.choices(pieces, k=rng.randrange(5))) for _ in range(2))
        answer = table.answer(Asked(rng.choice([b"/t/", b"/u/", b"/v/"]) + rest, query, b"a.test"))
        location = answer.location.decode("ascii")
        assert location.isprintable() and not {" "} & set(location) and location.count("#") <= 1
        assert urlsplit(urljoin("http://a.test/", location.replace("\\", "/"))).netloc == "a.test"
