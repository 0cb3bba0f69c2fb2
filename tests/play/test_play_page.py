"""The page, in a real browser."""

import re

import pytest
from chromium import Page, start_chromium
from click.testing import CliRunner
from needs import needs_chromium
from playing import playing
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from asgi_rewrite.cli import main
from asgi_rewrite.play.opening import Opening

pytestmark = needs_chromium


@pytest.fixture(scope="module")
def play():
    with playing() as running:
        yield running


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def driver(downloads):
    with start_chromium(downloads) as running:
        yield running


@pytest.fixture
def page(driver, play):
    """A breach of the page's policy, or an error in a script, would be in the log."""
    driver.get_log("browser")
    yield Page(driver, play.url)
    driver.execute_script("sessionStorage.clear()")
    assert driver.get_log("browser") == []


def first_outcome(page):
    return page.texts(".outcome")[0]


def test_the_example_is_clean_and_shows_each_kind_of_outcome(page):
    assert page.texts("#verdict") == ["No errors or warnings"]
    assert page.texts(".outcome .chip") == ["301", "301", "403", "rewrite", "pass"]
    loaded = page.driver.execute_script("return performance.getEntriesByType('resource').map((file) => file.name)")
    assert loaded and all(url.startswith(page.driver.current_url) for url in loaded)


def test_the_way_of_a_redirect_chain(page):
    assert page.texts(".hop h3") == [
        "GET http://localhost/shop/tea/42?ref=mail",
        "then GET http://localhost/products/tea/42?ref=mail",
    ]
    assert page.texts(".rule.applied .place") == ["5", "9"]
    assert page.texts(".capture") == ["$1 tea/42", "$1 tea", "$2 42"]
    assert page.texts(".subject mark") == ["tea/42", "tea", "42"]
    assert page.texts(".end") == [
        "301 Moved Permanently Location: http://localhost/products/tea/42?ref=mail",
        "rewrite The application gets /item?kind=tea&id=42&ref=mail",
    ]
    assert [line[:20] for line in page.texts("#lines [data-way=applied]")] == [
        "RewriteRule ^/shop/(",
        "RewriteRule ^/produc",
    ]


def test_captures_are_marked_where_they_lie(page):
    page.try_out("RewriteRule ^/é/a/(a)/((b)c)$ /x", "/é/a/a/bc")
    script = "return [...document.querySelector('.subject').childNodes].map((it) => [it.textContent, it.className])"
    pieces = [["/é/a/", None], ["a", "group-1"], ["/", None], ["b", "group-3"], ["c", "group-2"]]
    assert page.driver.execute_script(script) == pieces


def test_choosing_a_url_shows_each_conditions_value(page):
    page.click("#urls li:nth-child(5) .outcome")
    assert page.texts(".condition .subject") == ["localhost", "/var/www/html/app/logo.svg"]
    assert page.texts(".condition .state") == ["false", "false"]
    page.click(".fold summary")
    page.until(lambda: page.texts(".fold .place") == ["5", "9"])


def test_outcomes_and_errors_follow_the_typing(page):
    page.try_out("# one\nRewriteRule ^/a /b", "/a")
    assert first_outcome(page) == "rewrite /b"
    page.one("#rules").send_keys(" [R=301,Z]")
    page.settle()
    assert page.texts("#lines [data-severity=error]") == ["RewriteRule ^/a /b [R=301,Z]"]
    assert page.texts("#findings .place") == ["2"] and page.all("#urls.stale") and page.all("#save:disabled")
    page.press(Keys.BACKSPACE * 2, "L]")
    assert (first_outcome(page), page.all("[data-severity]")) == ("301 /b", [])


def test_checks_findings_and_the_sandboxs_notes_stand_at_their_lines(page):
    page.try_out("RewriteRule ^/a /x [L]\nRewriteRule ^/ab /y [L]\nRewriteMap m prg:program", "/a")
    _, hidden, program = page.all("#lines > div")
    assert "never applies" in hidden.get_attribute("data-message")
    assert "starts no program" in program.get_attribute("data-message")
    assert re.fullmatch(r"\[[a-z-]+\]", page.one("#findings .name").text)
    page.click("#findings .sandbox .place")
    page.press("# ")
    assert page.texts("#findings .severity") == ["warning"]


def test_a_loop_is_named(page):
    page.try_out("Redirect /a /b\nRedirect /b /a", "/a")
    assert first_outcome(page) == "loop 302 to /b"
    assert page.texts("#chain .chip") == ["302", "302", "loop"]


def test_method_headers_and_client(page):
    test = "%{REQUEST_METHOD},%{HTTP_ACCEPT},%{REMOTE_ADDR}"
    page.try_out(f"RewriteRule ^/a /{test}", "/a")
    for field, text in {"#method": "PUT", "#headers": "Accept: json", "#client": "203.0.113.7"}.items():
        page.write(field, text)
    assert first_outcome(page) == "rewrite /PUT,json,203.0.113.7"


def test_context_and_files(page):
    page.try_out("RewriteEngine On\nRewriteCond %{REQUEST_FILENAME} !-f\nRewriteRule ^a$ b", "/a")
    assert first_outcome(page) == "pass unchanged"
    Select(page.one("#context")).select_by_value("htaccess")
    page.settle()
    assert first_outcome(page) == "rewrite /b"
    assert page.texts(".pass-title") == ["PASS 1 /a", "PASS 2 /b"]
    page.write("#files", "a")
    assert first_outcome(page) == "pass unchanged"


def test_the_dialect(page):
    page.try_out("RewriteRule /a /b", "/ab")
    assert first_outcome(page) == "rewrite /b"
    Select(page.one("#dialect")).select_by_visible_text("tomcat")
    page.settle()
    assert first_outcome(page) == "pass unchanged"


def test_by_keyboard_alone(page):
    reached = []
    while "urls" not in reached:
        assert len(reached) < 20
        page.press(Keys.TAB)
        reached.append(page.driver.execute_script("return document.activeElement.closest('[id]').id"))
    assert reached == ["reset", "save", "context", "dialect", "rules", "files-drawer", "modules-drawer", "urls"]
    page.press(Keys.DOWN)
    assert page.texts(".hop h3")[0] == "GET http://www.example.com/about"
    page.press(Keys.ENTER)
    page.press("/a.bak")
    assert (page.texts(".outcome")[2], page.texts(".hop h3")) == ("403 Forbidden", ["GET http://localhost/a.bak"])
    page.press(Keys.BACKSPACE * 7)
    assert len(page.all("#urls li")) == 6 and page.texts(".hop h3")[0] == "GET http://www.example.com/about"


def test_pasting_many_urls(page):
    page.write("#rules", "/one\n/two.bak\n")
    page.press(Keys.CONTROL, "a", "x")
    page.click("#urls li:last-child input")
    page.press(Keys.CONTROL, "v")
    assert [field.get_attribute("value") for field in page.all("#urls input")][5:] == ["/one", "/two.bak", ""]


def test_markup_stays_text(page):
    markup = "<img/src=x/onerror=document.title=1>"
    page.write("#headers", f"X-A: {markup}")
    rules = (
        f"RewriteMap {markup} prg:a\nRewriteCond %{{HTTP:X-A}} (.*)\nRewriteRule (.*) /$1 [NE,R,CO=a:%1:b] \n#{markup}"
    )
    page.try_out(rules, f"/{markup}")
    for place in ("#lines", "#findings", ".outcome", ".subject", ".capture", ".end"):
        assert markup in page.texts(place)[0]
    assert page.all("main img") == [] and page.driver.title == "asgi-rewrite play"


@pytest.mark.parametrize("width", [320, 700, 1280])
def test_it_fits_the_window_and_the_editors_two_layers_agree(page, width):
    page.look(width)
    page.try_out(f"RewriteRule\t^/({'long|' * 60}a)$   /{'é' * 300} [R,L]\n" * 40, "/a?" + "b" * 300)
    script = "return [document.documentElement, ...document.querySelectorAll('.panel, #way, #editor')]"
    assert page.driver.execute_script(script + ".filter((box) => box.scrollWidth > box.clientWidth)") == []
    script = "rules.style.height = 0; return rules.scrollHeight - 8 - lines.offsetHeight"
    assert page.driver.execute_script(script) == 0


def test_light_and_dark(page):
    def brightness(name):
        return sum(map(int, page.one("body").value_of_css_property(name)[5:].split(",")[:3]))

    assert brightness("background-color") > 600 > 150 > brightness("color")
    page.look(scheme="dark")
    assert brightness("color") > 600 > 150 > brightness("background-color")


def test_a_reload_keeps_the_typing_and_starting_over_drops_it(page):
    page.try_out("RewriteRule ^/a /b", "/a")
    page.driver.refresh()
    page.settle()
    assert first_outcome(page) == "rewrite /b"
    page.one("#reset").click()
    page.driver.switch_to.alert.accept()
    page.until(lambda: first_outcome(page).startswith("301"))


def test_own_rules_are_opened_saved_as_tests_and_never_written(driver, downloads, tmp_path):
    text = b"RewriteRule ^/old/(\\d+)$ /new/$1 [R=301,L]\r\nRewriteRule ^/private - [F]\r\n"
    (rules := tmp_path / "r.conf").write_bytes(text)
    with playing(Opening(rules)) as play:
        page = Page(driver, play.url)
        assert page.texts(".outcome") == ["pass unchanged", "301 /new/1", "403 Forbidden", ""]
        page.click("#save")
        page.until(lambda: [path.name for path in downloads.iterdir()] == ["cases.txt"])
        page.write("#rules", "# something else")
    page.write("#rules", "# too late")
    assert "still running" in page.one("#problem").text
    assert (rules.read_bytes(), list(tmp_path.iterdir())) == (text, [rules])
    result = CliRunner().invoke(main, ["test", str(rules), str(downloads / "cases.txt"), "--require-coverage"])
    assert (result.exit_code, result.output) == (0, "3 passed, 0 failed\n")


def test_modules_set_the_final_headers(page):
    page.try_out("Header always set X-Frame-Options DENY\nRewriteRule ^/a - [G]", "/a")
    assert page.texts("#findings .fix") == ["under Modules, switch on headers"]
    assert page.texts(".end dl div") == []
    page.click("#modules-drawer summary")
    page.click("#all-modules")
    assert page.texts("#modules-summary") == ["all"] and page.all("#findings li") == []
    assert "X-Frame-Options: DENY" in page.texts(".end dl div")
    assert page.texts(".header.held .place") == ["1"]
