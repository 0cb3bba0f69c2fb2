import pytest
from reading import Read, lines

from asgi_rewrite import Engine
from asgi_rewrite.config.omissions import report_left_out
from asgi_rewrite.config.report import Report

SITE = (
    "CustomLog a b ; Options +Indexes ; ErrorDocument 404 /a ; <IfModule mod_expires.c> ; Header set A b ; "
    "RewriteRule ^/a /b ; </IfModule> ; <IfModule mod_deflate.c> ; SetOutputFilter DEFLATE ; DeflateMemLevel 1 ; "
    "Redirect /c /d ; </IfModule>"
)


def test_three_groups_with_the_lines_inside_skipped_sections():
    report = Read(SITE).report
    groups = report.groups()
    assert [(found.origin.line, sorted(found.modules)) for found in groups.switchable] == [
        (3, ["errors"]),
        (4, ["expires"]),
        (5, ["expires", "headers"]),
        (6, ["expires"]),
    ]
    assert [found.origin.line for found in groups.missed] == [2, 9, 11]
    assert [found.name for found in groups.harmless] == ["CustomLog", "DeflateMemLevel"]
    assert sorted(origin.line for _, origin in report.skipped) == [1, 2, 3, 4, 8]


def test_start_up_says_it_once_and_strict_still_starts(caplog):
    Engine(rules=lines(SITE), strict=True)
    [message] = caplog.messages
    _, switchable, *missed, harmless = (line.strip() for line in message.splitlines())
    assert switchable.startswith('modules=["headers", "expires", "errors"] would run: ErrorDocument (<rules>:3), ')
    assert [line.partition(" (")[0] for line in missed] == [
        "a visitor will miss folder listings",
        "a visitor will miss compression",
        "a visitor will miss this redirect",
    ]
    assert harmless == "nobody will miss: CustomLog (<rules>:1), DeflateMemLevel (<rules>:10)"


@pytest.mark.parametrize(
    ("line", "missed", "instead"),
    [
        ("Options -Indexes +MultiViews", "choice of a file", "-f"),
        ("Options FollowSymLinks Indexes", "folder listings", "index pages"),
        ("Options +ExecCGI", "scripts", "[P]"),
        ("Options IncludesNOEXEC", "server-side includes", "templates"),
        ("AddOutputFilter INCLUDES .shtml", "server-side includes", "templates"),
        ("AddOutputFilterByType DEFLATE text/html", "compression", "GZipMiddleware"),
        ("ProxyPass /a balancer://b/", "balancer", "load balancer"),
        ("<Proxy balancer://b> ; </Proxy>", "balancer", "load balancer"),
        ("ProxyPassMatch \\.php$ fcgi://localhost/", "does not speak HTTP", "HTTP port"),
        ("ScriptAlias /cgi-bin/ /x/", "scripts", "[P]"),
        ("AddHandler application/x-httpd-php .php", "scripts", "[P]"),
        ("php_admin_flag engine on", "scripts", "[P]"),
        ("AcceptPathInfo On", "/page.html/more", "[DPI]"),
        ("<IfModule mod_php.c> ; RewriteCond a b ; </IfModule> ; RewriteRule ^/a /b", ":4 does with", "move it out"),
        ("<IfModule mod_php.c> ; RewriteOptions Inherit ; </IfModule>", "this setting", "move it out"),
        ("AuthBasicFake ann x", "login", "RequestHeader"),
        ("<IfModule mod_deflate.c> ; AddEncoding gzip svgz ; </IfModule>", "labelling", "out of <IfModule mod_deflate"),
        ("<IfModule mod_php.c> ; RewriteCond a b ; RewriteRule ^/a /b ; </IfModule>", "this rule", "move it out"),
        ("<IfModule mod_php.c> ; SetEnv A 1 ; </IfModule> ; Header set B c env=A", ":4 does with this", "move it out"),
    ],
)
def test_a_line_that_a_visitor_misses_is_a_warning_once_a_module_is_on(line, missed, instead):
    assert Read(line).said == []
    on = Read(line, "dir", "mime")
    [warning], [omission] = on.report.ordered(), on.report.groups().missed
    assert warning.severity == "warning"
    assert missed in warning.message
    assert instead in warning.fix == omission.instead


@pytest.mark.parametrize(
    "line",
    [
        "Options -Indexes -MultiViews",
        "SetHandler None",
        "Dav Off",
        "AcceptPathInfo Off",
        "php_flag engine off",
        "ThreadsPerChild 5",
    ],
)
def test_a_line_that_nobody_misses(line):
    read = Read(line, "dir")
    assert read.said == []
    assert [found.origin.text for found in read.report.groups().harmless] == [line]


@pytest.mark.parametrize(
    "line", ["php_value memory_limit 1G", "SetEnv A 1", "RequestHeader set A b", "Define A", "AllowOverride None"]
)
def test_what_only_serves_a_skipped_module_is_no_loss(line):
    read = Read(f"<IfModule mod_php.c> ; {line} ; </IfModule> ; RewriteRule ^ - [env=A:2]", "headers")
    assert read.said == []
    assert [found.origin.text for found in read.report.groups().harmless] == [line]


def test_a_handler_can_report_the_part_of_its_line_that_is_left_out():
    everything, links = Read("Options All ; Options FollowSymLinks").tree
    report = Report(modules=frozenset(["dir"]))
    assert not report_left_out(links, report)
    assert report_left_out(everything, report)
    assert len(report.ordered()) == len(report.groups().missed) == 3
