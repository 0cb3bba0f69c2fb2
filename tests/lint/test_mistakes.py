"""Each mistake is found, and pasting what `check` offers makes the request do what its author meant."""

from pathlib import Path

import pytest
from checking import findings, names, outcome, paste, save

from asgi_rewrite import Engine

ON = "RewriteEngine On ; "
TOP, SUB, TOMCAT = "www/.htaccess", "www/org/specs/.htaccess", "rewrite.config"

# By name: the text, a request, and what should become of it. A fourth item names the file.
MISTAKES = {
    "python-reference": [
        (r"RewriteRule ^/u/(\d+) /users/\1", "/u/7", "/users/7"),
        (r"RewriteRule ^/u/(\w+)/(\d+) /\g<2>/\g<1> [R=301,L]", "/u/a/7", "301 /7/a"),
        (r"RewriteRule ^/u/(?P<id>\d+) /users/{id}", "/u/7", "/users/7"),
        (r"RewriteRule ^/u/(?P<id>\d+) /users/\g<id>", "/u/7", "/users/7"),
        (r"RedirectMatch 301 ^/u/(\d+) /users/\1", "/u/7", "301 /users/7"),
        (r"RewriteCond %{QUERY_STRING} id=(\d+) ; RewriteRule ^/u$ /users/\1?", "/u?id=7", "/users/7"),
        (r"RewriteCond \1 =7 ; RewriteRule ^/u/(\d+) /seven", "/u/7", "/seven"),
        (r"RewriteRule ^/u/(\d+)$ /users/\1", "/u/7", "/users/7", TOMCAT),
    ],
    "query-in-pattern": [
        (r"RewriteRule ^/item\.php\?id=12$ /items/12 [R=301,L]", "/item.php?id=12", "301 /items/12"),
        (r"RewriteRule ^/(a|b)\.php\?id=(\d+)$ /$1/$2 [NC,L]", "/b.php?ID=7", "/b/7"),
        (r"RewriteRule ^/item.php?id=(\d+) /items/$1 [R,L]", "/item.php?id=7", "302 /items/7"),
        (r"RewriteRule ^/find[?](q=a) /search?$1", "/find?q=a", "/search?q=a"),
        (ON + r"RewriteRule ^item\?id=1$ - [G]", "/item?id=1", "410", TOP),
        ("Redirect 301 /p.php?id=12 /pages/12", "/p.php?id=12", "301 /pages/12"),
        ("RedirectPermanent /a?b /c", "/a?b", "301 /c"),
        ("Redirect gone /p.php?q=a%20b", "/p.php?q=a%20b", "410"),
        ("Redirect /org/specs/p?id=1 /new?a=%20#b", "/org/specs/p?id=1", "302 /new?a=%20#b", SUB),
        (r"RedirectMatch ^/p\?id=(\d+)$ /pages/$1", "/p?id=3", "302 /pages/3"),
        (r"RewriteRule ^/item\?id=(\d+)$ /items/$1 [R]", "/item?id=7", "302 /items/7", TOMCAT),
    ],
    "escape-in-pattern": [
        ("RewriteRule ^/th%C3%A9$ /tea", "/th%C3%A9", "/tea"),
        (r"RewriteRule ^/a\%20b%28c%29$ /x [R,L]", "/a%20b(c)", "302 /x"),
        ("RewriteRule ^/(tea|th%c3%a9)/100%25$ /tea", "/th%C3%A9/100%25", "/tea"),
        ("RewriteCond %{REQUEST_URI} !^/a%20b ; RewriteRule ^/a - [F]", "/a%20b", "/a b"),
        ("Redirect /my%20page /page", "/my%20page", "302 /page"),
        ("RedirectMatch ^/th%C3%A9 /tea", "/th%C3%A9", "302 /tea"),
        ("RewriteRule ^/a%20%C3%A9$ /x", "/a%20%C3%A9", "/x", TOMCAT),
    ],
    "url-in-pattern": [
        (r"RewriteRule ^https://example\.com/old$ /new", "https://example.com/old", "/new"),
        (
            r"RewriteRule ^https?://(www\.)?a\.test/(.*)$ https://b.test/$2 [R,L]",
            "http://a.test/x",
            "302 https://b.test/x",
        ),
        ("RewriteRule ^http://a.test(.*) https://a.test$1 [R,L]", "http://a.test/x", "302 https://a.test/x"),
        (r"RewriteRule ^www\.example\.com/old /new", "http://www.example.com/old", "/new"),
        (ON + "RewriteRule http://a.test/org/specs/x /y [L]", "http://a.test/org/specs/x", "/y", SUB),
        ("Redirect 301 http://localhost/old /new", "/old/a", "301 /new/a"),
        ("Redirect 301 http://a.test/ https://a.test/", "http://a.test/x", "301 https://a.test/x"),
        ("Redirect 301 http://a.test https://www.a.test", "http://a.test/x", "301 https://www.a.test/x"),
        ("RedirectMatch ^http://localhost/a/(.*) /b/$1", "/a/x", "302 /b/x"),
    ],
    "leading-slash": [
        ("Redirect old.html /new", "/old.html", "302 /new"),
        ("RewriteRule ^old$ /new [R,L]", "/old", "302 /new"),
        (ON + "RewriteRule ^/old$ /new [R,L]", "/old", "302 /new", TOP),
        ("Redirect a/b /new", "/a/b", "302 /new"),
        ("Redirect old /new", "/org/specs/old", "302 /new", SUB),
    ],
    "folder-in-pattern": [
        (ON + "RewriteRule ^org/specs/open$ /new [R,L]", "/org/specs/open", "302 /new", SUB),
        (ON + "RewriteRule ^/org/specs/(.+)$ /new/$1 [R,L]", "/org/specs/a", "302 /new/a", SUB),
        (ON + r"RewriteRule ^specs\/secret - [F]", "/org/specs/secret", "403", SUB),
        (ON + "RewriteRule ^/?org/specs/?$ /new [R,L]", "/org/specs/", "302 /new", SUB),
    ],
    "scheme-in-host": [
        ("RewriteCond %{HTTP_HOST} ^https://example.com ; RewriteRule ^ - [G]", "https://example.com/", "410"),
        (r"RewriteCond %{SERVER_NAME} ^https?://(www\.)?a\.test/$ [NC] ; RewriteRule ^ - [G]", "http://a.test/", "410"),
        (r"RewriteCond %{HTTP_HOST} ^a\.test/blog ; RewriteRule ^ - [G]", "http://a.test/blog/a", "410"),
        ("RewriteCond %{HTTP:Host} !=http://a.test ; RewriteRule ^ - [G]", "http://a.test/a", "/a"),
        (r"RewriteCond %{HTTP_HOST} ^a\.test/$ ; RewriteRule ^ - [G]", "http://a.test/", "410"),
        (
            "RewriteCond %{HTTP_HOST} ^http://a.test ; RewriteRule ^/(.*) https://a.test/$1 [R,L]",
            "http://a.test/x",
            "302 https://a.test/x",
        ),
    ],
    "target-without-scheme": [
        ("RewriteRule ^/f$ www.example.com/f [R]", "/f", "302 https://www.example.com/f"),
        (ON + "RewriteRule ^(.*)$ example.co.uk/$1 [R=301,L]", "/f", "301 https://example.co.uk/f", TOP),
        ("RewriteRule ^/f$ www.%{HTTP_HOST}/g [R,L]", "http://a.test/f", "302 https://www.a.test/g"),
        ("RewriteRule ^/f$ https:/b.test/g [R,L]", "/f", "302 https://b.test/g"),
        ("RewriteRule ^/f$ backend.invalid/g [P]", "/f", "http://backend.invalid/g"),
        ("RewriteRule ^/f$ localhost:8080/g [P]", "/f", "http://localhost:8080/g"),
        ("RewriteRule ^/f$ www.example.com/f [L]", "/f", "302 https://www.example.com/f"),
        ("RedirectMatch ^/f/(.*) example.org/$1", "/f/a", "302 https://example.org/a"),
    ],
    "escaped-redirect": [
        ("RewriteRule ^/a$ /page#top [R=301,L]", "/a", "301 /page#top"),
        ("RewriteRule ^/a$ /Krak%C3%B3w [R,L]", "/a", "302 /Krak%C3%B3w"),
        (r"RewriteRule ^/a$ https://b.test/?q=a\%20b", "/a", "302 https://b.test/?q=a%20b"),
        ("RewriteRule ^/a$ /page#top [R]", "/a", "302 /page#top", TOMCAT),
    ],
    "escape-as-reference": [("RewriteRule ^/a$ /a%20%C3%B3 [R,L]", "/a", "302 /a%20%C3%B3")],
    "unescaped-capture": [("RewriteRule ^/a/(.*) /x?q=$1", "/a/b%26c", "/x?q=b%26c")],
    "redirect-without-last": [("RewriteRule ^/a /b [R] ; RewriteRule ^(.*)$ /app/$1", "/a", "302 /b")],
    "redirect-loop": [
        ("RewriteCond %{QUERY_STRING} ^id=1$ ; RewriteRule ^/p$ /p [R,L]", "/p?id=1", "302 /p"),
        (r"RewriteCond %{QUERY_STRING} id=(\d+) ; RewriteRule ^/$ /?page=%1 [R,QSA,L]", "/?id=1", "302 /?page=1"),
        ("RewriteCond %{QUERY_STRING} !^$ ; RewriteRule ^/p$ /p [R,L]", "/p?a", "302 /p"),
        (r"RewriteCond %{THE_REQUEST} \s/p\?id=\d+ ; RewriteRule ^/p$ /p [R,L]", "/p?id=1", "302 /p"),
        ("RewriteCond %{QUERY_STRING} id ; RewriteRule ^/a$ /b [R,L] ; Redirect /b /a", "/a?id", "302 /a"),
        ("RewriteRule ^/(.*) /en/$1 [R,L]", "/a", "302 /en/a"),
        ("RewriteRule ^/shop /shop/closed.html [R,L]", "/shop/a", "302 /shop/closed.html"),
        ("RewriteRule ^/p$ /p?lang=en [R,L]", "/p", "302 /p?lang=en"),
        ("RewriteRule ^ https://%{HTTP_HOST}%{REQUEST_URI} [R,L]", "/a", "302 https://localhost/a"),
        (
            r"RewriteCond %{HTTP_HOST} a\.test ; RewriteRule ^/(.*) http://www.a.test/$1 [R,L]",
            "http://a.test/x",
            "302 http://www.a.test/x",
        ),
        ("Redirect /docs /docs/v2", "/docs/a", "302 /docs/v2/a"),
        ("RedirectMatch 301 /old /old.html", "/old", "301 /old.html"),
        ("Redirect / https://localhost/", "/a", "302 https://localhost/a"),
        (ON + r"RewriteRule ^a\.php$ /a [R,L] ; RewriteRule ^a$ a.php [L]", "/a.php", "302 /a", TOP),
    ],
    "rewrite-loop": [(ON + "RewriteRule ^(.*)$ app/$1 [L]", "/a", "/app/a", TOP)],
    "name-on-disk": [
        (
            "DocumentRoot . ; <Location /api> ; " + ON + "RewriteRule /(.*)$ http://b/$1 [P] ; </Location>",
            "/api/a",
            "http://b/api/a",
        ),
    ],
    "partial-match": [
        (r"RewriteCond %{REQUEST_URI} !\.css$ ; RewriteRule ^/(.*)$ /index.html", "/a.css", "/a.css", TOMCAT),
        ("RewriteCond %{REQUEST_URI} !^/api/ ; RewriteRule .* /index.html", "/api/a", "/api/a", TOMCAT),
        (r"RewriteCond %{HTTP_HOST} ^www\. ; RewriteRule .* - [G]", "http://www.a.test/", "410", TOMCAT),
        (r"RewriteCond %{REQUEST_URI} ^/a/|\.js$ ; RewriteRule .* - [G]", "/b.js", "410", TOMCAT),
        ("RewriteCond %{QUERY_STRING} . ; RewriteRule .* - [G]", "/?ab", "410", TOMCAT),
        (r"RewriteRule \.bak$ - [F]", "/a.bak", "403", TOMCAT),
    ],
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def arguments(file):
    return ["www"] if file.startswith("www") else [file, *["--dialect=tomcat"] * (file == TOMCAT)]


@pytest.mark.parametrize(
    ("name", "text", "url", "meant", "file"),
    [(name, *case, "r.conf")[:5] for name, cases in MISTAKES.items() for case in cases],
)
def test_the_mended_line_does_what_was_meant(name, text, url, meant, file):
    save({file: text})
    rules, *flags = arguments(file)
    [found] = findings(rules, *flags)
    assert found["name"] == name
    assert outcome(rules, url, *flags) != meant or name == "redirect-without-last"
    paste(found)
    assert findings(rules, *flags) == []
    assert outcome(rules, url, *flags) == meant


@pytest.mark.parametrize(
    ("text", "file"),
    [
        (text, "r.conf")
        for text in (
            r"RewriteRule ^/(a)\1$ /x\\1 [L] ; RewriteRule ^/b /x\1/{id}",
            r"RewriteRule ^/what\?$ /x [L] ; RewriteRule \? - [F] ; RewriteRule ^/colou?r /y",
            r"RewriteRule ^/(.*)\?(.*)$ /$1?$2 [L,B]",
            "RewriteRule ^/?q=(a)$ /x",
            r'RewriteRule "^/a(%20| )b$" /x [L] ; RewriteRule ^/[%20]$ /y [L] ; RewriteRule ^/100%$ /z',
            "AllowEncodedSlashes NoDecode ; RewriteRule ^/a%2Fb /x",
            "RewriteMap e int:escape ; RewriteRule ^/(.*) /${e:$1} ; RewriteRule ^/a%20b /x",
            "RewriteCond %{THE_REQUEST} /a%20b\\?c=d ; RewriteRule ^ - [F]",
            "RewriteRule ^/a$ /b [R,S=0,C] ; RewriteRule ^http://localhost/b$ http://b.test/ [L]",
            "RewriteCond %{REQUEST_SCHEME}://%{HTTP_HOST} ^http://a ; RewriteRule ^ - [F]",
            r"RewriteCond %{HTTP_HOST} ^(https?://)?([^/]+)$ ; RewriteRule ^ - [F]",
            "RewriteRule ^/a$ index.pl/a [R,L] ; RewriteRule ^/b$ example.com/b [L] ; RewriteRule ^/c$ /c#d [L]",
            "Redirect /a /b#c ; Redirect /c /%C3%B3 ; Redirect /d /a",
            "Redirect / https://elsewhere.test/",
            "Redirect /a https://one.test/b ; Redirect /b https://other.test/a",
            "RewriteCond %{HTTP_COOKIE} !seen ; RewriteRule ^/a$ /b [R,L,CO=seen:1:localhost] ; Redirect /b /a",
            "<Location /a> ; " + ON + "RewriteRule /a/(.*)$ http://b/$1 [P] ; </Location>",
            " ; ".join(f"Redirect /{number}x /{number + 1}x" for number in range(30)),
        )
    ]
    + [
        (ON + r"RewriteRule ^example\.com/(.*) /$1 [R,L]", TOP),
        (ON + "RewriteCond %{REQUEST_FILENAME} !-f ; RewriteRule ^(.*)$ built/$1 [L]", TOP),
        (ON + "RewriteRule ^specs$ /a [R,L] ; RewriteRule ^specsheet /b [R,L] ; RewriteRule ^specs/(.*) $1 [R,L]", SUB),
        (r"RewriteCond %{HTTP_HOST} ^a\.test ; RewriteCond %{HTTPS} off ; RewriteRule /a/(.*) /b%25", TOMCAT),
        (r"RewriteCond %{REQUEST_URI} !^/(a|b.*)$ ; RewriteCond %{REQUEST_URI} /c ; RewriteRule ^/a%3bb /d", TOMCAT),
    ],
)
def test_what_only_looks_like_a_mistake(text, file):
    save({file: text.replace("/b%25", r"/b\%25")})
    assert findings(*arguments(file)) == []


@pytest.mark.parametrize(
    ("text", "url", "line"),
    [
        ("Redirect /a /b ; Redirect /b /a ; Redirect /c /a", "/c", 2),
        ("RewriteRule ^/a/(.*) /b/$1 [R,L] ; RedirectMatch ^/b/(.*) /c/$1 ; Redirect /c /a/x", "/a/1", 3),
        ("RewriteCond %{HTTP_USER_AGENT} bot ; RewriteRule ^ - [F] ; Redirect /a /b ; Redirect /b /a", "/a", 4),
        (
            r"RewriteCond %{HTTP_HOST} !^www\. ; RewriteRule ^ http://www.%{HTTP_HOST}%{REQUEST_URI} [R,L] ; "
            r"RewriteCond %{HTTP_HOST} ^www\.(.+) ; RewriteRule ^ http://%1%{REQUEST_URI} [R,L]",
            "/",
            4,
        ),
        (
            "<VirtualHost *:80> ; Redirect / https://localhost/ ; </VirtualHost> ; "
            "<VirtualHost *:443> ; Redirect /a http://localhost/a ; </VirtualHost>",
            "/a",
            5,
        ),
    ],
)
def test_a_loop_through_several_lines_is_told_once(text, url, line):
    save({"r.conf": text})
    assert (names("r.conf"), outcome("r.conf", url)) == ([(line, "redirect-loop")], "loop")
    paste(findings("r.conf")[0] | {"mended": "RewriteRule ^/none - [L]"})
    assert (names("r.conf"), outcome("r.conf", url) == "loop") == ([], False)


def test_a_folder_within_a_folder_of_the_same_name():
    save({SUB: ON + "RewriteRule ^specs/a /b [R,L]", "www/org/specs/specs/a": ""})
    assert findings("www") == []


def test_rows_that_cannot_work():
    rows = "/a /1 ; /a /2 ; /old page /3 ; /th%C3%A9 /tea ; /p?id=1 /4 ; /b /5 # why ; /what? /6 ; /c%20d /7"
    rule = "RewriteMap m txt:m.txt ; RewriteCond ${m:%s} (.+) ; RewriteRule (.*) %%1 [L]"
    save({"m.txt": rows, "r.conf": rule % "$1"})
    lost = [(2, "map-repeated-key"), (3, "map-extra-words")]
    assert names("r.conf") == [*lost, *((line, "map-key-unreachable") for line in (4, 5, 8))]
    assert [outcome("r.conf", url) for url in ("/a", "/th%C3%A9", "/p?id=1")] == ["/1", "/thé", "/p?id=1"]
    paste(findings("r.conf")[2])
    assert outcome("r.conf", "/th%C3%A9") == "/tea"
    save({"r.conf": rule % "%{REQUEST_URI}?%{QUERY_STRING}"})
    assert (names("r.conf"), outcome("r.conf", "/p?id=1")) == (lost, "/4?id=1")
    save({"r.conf": "RewriteMap escape int:escape ; " + rule % "${escape:$1}"})
    assert (names("r.conf"), outcome("r.conf", "/c%20d")) == (lost, "/7")
    save({"m.txt": "# asgi-rewrite: ignore-file map-repeated-key,map-extra-words ; " + rows})
    assert names("r.conf") == []


def test_a_map_full_of_faults_makes_a_short_report():
    save({"m.txt": " ; ".join(["a b"] * 1000), "r.conf": "RewriteMap m txt:m.txt"})
    found = findings("r.conf")
    assert (len(found), found[0]["message"]) == (21, "979 more rows have this fault")


@pytest.mark.parametrize("name", MISTAKES)
def test_none_of_this_stops_a_strict_start_up(name):
    text, _, _, *file = MISTAKES[name][0]
    if name == "url-in-pattern":  # in server context, that has always had a warning
        text, file = ON + text, [TOP]
    save({(file or ["r.conf"])[0]: text})
    if file == [TOMCAT]:
        Engine(config=TOMCAT, dialect="tomcat", strict=True)
    else:
        Engine(**({"document_root": Path("www"), "htaccess": True} if file else {"config": "r.conf"}), strict=True)


def test_start_up_does_not_offer_a_slash_for_a_whole_url(caplog):
    Engine(rules="RewriteRule ^https://example.com/a /b")
    assert "%{HTTP_HOST}" in caplog.text
    assert "^/?" not in caplog.text


@pytest.mark.parametrize(
    ("text", "file"),
    [("RewriteRule ^/(.+)/$ /$1 [R=301,L]", "r.conf"), (ON + "RewriteRule ^(.+)/$ /$1 [R=301,L]", TOP)],
)
def test_a_rule_that_drops_the_slash_that_a_folder_gets(text, file):
    save({file: text, "www/docs/index.html": ""})
    rules, *flags = ["www"] if file == TOP else [file, "--document-root=www"]
    assert findings(rules, *flags) == []
    flags.append("--modules=all")
    [found] = findings(rules, *flags)
    assert (found["name"], outcome(rules, "/docs/", *flags)) == ("redirect-loop", "loop")
    paste(found)
    assert findings(rules, *flags) == []
    assert [outcome(rules, url, *flags) for url in ("/docs/", "/page/")] == ["/docs/index.html", "301 /page"]


def test_a_redirect_hides_nothing_from_the_search_for_an_index_page():
    rules = r"RewriteRule ^/index\.html$ /a [R,L] ; RewriteRule ^/index\.html$ /home.html [PT]"
    save({"r.conf": f"DocumentRoot www ; {rules}", "www/home.html": ""})
    assert names("r.conf") == [(3, "hidden-rule")]
    assert (names("r.conf", "--modules=dir"), outcome("r.conf", "/", "--modules=dir")) == ([], "/home.html")


def test_a_proxied_path_is_no_loop():
    save({"r.conf": "ProxyPass /a http://b.invalid/a ; Redirect /a /a/x"})
    assert (names("r.conf"), names("r.conf", "--modules=all")) == ([(2, "redirect-loop")], [])


def test_a_target_that_is_a_file_outside_the_root():
    rule = "RewriteRule ^/token/(.+) %s"
    save({"r.conf": rule % "/var/lib/acme/$1 [END]"})
    assert (names("r.conf"), outcome("r.conf", "/token/a")) == ([(1, "file-outside-root")], "/var/lib/acme/a")
    assert "file-outside-root" not in str(names("r.conf", "--document-root=/var/lib"))
    save({"r.conf": "Alias /acme acme ; " + rule % "/acme/$1 [PT]", "acme/a": ""})
    assert (names("r.conf", "--modules=alias"), outcome("r.conf", "/token/a", "--modules=alias")) == ([], "/acme/a")
    for target in ("/home/ann/$1", "/var/lib/acme/$1 [PT]", "/var/lib/acme/$1 [R,L]"):
        save({"r.conf": rule % target})
        assert names("r.conf") == []
