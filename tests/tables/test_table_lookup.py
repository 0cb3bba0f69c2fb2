import random
from urllib.parse import urljoin, urlsplit

import pytest
from helpers import scope_of

from asgi_rewrite import Engine
from asgi_rewrite.runtime.scopes import scope_for


def table_of(rows):
    return Engine(redirects=rows, strict=True)


async def ask(table, url, root_path=""):
    decision = await table.decide(scope_for(url, host="a.test") | {"root_path": root_path})
    return decision.location or decision.status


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
    "short paths beside trees": (
        {"/": "/1", "/a": "/2", "/abc/": "/3", "/éé": "/4", "/abcde": "/5", "/long/tree/*": "/6"},
        {"/": "/1", "/A/": "/2", "/ab": None, "/abc": "/3", "/abc/d": None, "/e%CC%81E%CC%81": "/4", "/ABCDE": "/5",
         "/long": None, "/long/tree/x": "/6"},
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
async def test_answers(name):
    rows, wanted = CASES[name]
    table = table_of(rows)
    assert {url: await ask(table, url) for url in wanted} == wanted


async def test_root_path_goes_before_a_path_alone():
    table = table_of({"/a": "/b", "/c": "https://b.test/d", "/E": "/e"})
    assert [await ask(table, url, "/my app") for url in ("/a", "/c", "/e")] == ["/my%20app/b", "https://b.test/d", None]


async def test_thousands_of_rows_for_one_path():
    table = table_of({f"h{n % 3}.test/index.php?option=content&id={n}": f"/{n}" for n in range(3000)})
    assert await ask(table, "http://h1.test/index.php?id=2998&option=content") == "/2998"
    assert await ask(table, "http://h2.test/index.php?id=2998&option=content") is None


async def test_no_request_leaves_the_host_or_breaks_the_header():
    table, rng = table_of({"/t/*": "/*", "/u/*": "/*/x#f", "/v/*": "https://a.test/*"}), random.Random(1)
    pieces = ["/", "\\", "%5C", "%0D", "%0A", "%09", "b.test", "@", ":", "%3F", "%23", "%2f", "%20", "%ff", "&", "*"]
    for _ in range(2000):
        rest, query = ("".join(rng.choices(pieces + more, k=rng.randrange(5))) for more in ([], [*"\r\n #é"]))
        scope = scope_of(f"/{rng.choice('tuv')}/{rest}?{query}", headers={"host": "a.test"})
        location = (await table.decide(scope)).location
        assert location.isascii() and location.isprintable() and " " not in location and location.count("#") <= 1
        assert urlsplit(urljoin("http://a.test/", location.replace("\\", "/"))).netloc == "a.test"
