import io
import sys
import zipfile

import openpyxl
import pytest

from asgi_rewrite import limits
from asgi_rewrite.config.report import Report
from asgi_rewrite.tables.loading import Edition, from_file, from_mapping

ROWS = [["/café", "/größe?x=1#a b", "302"], ["/a b", "/b", ""], ["/gone", "", "410"]]
CLEAN = [("/café", "/gr%C3%B6%C3%9Fe?x=1#a%20b", 302), ("/a b", "/b", 301), ("/gone", "", 410)]


def text_of(rows=ROWS, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(data, name="t.csv", last=None):
        path, report = tmp_path / name, Report()
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        table, _ = from_file(path.relative_to(tmp_path), report, last and Edition.of(last.encode()))
        found = [found.headline for found in report.ordered()]
        return found or [(row.path.decode(), row.target.decode(), row.status) for row in table.rows]

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_encodings_and_separators(load, encoding, separator, end):
    assert load(text_of([["Alt", "Neu", "Code"], *ROWS], separator, end).encode(encoding)) == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + text_of(separator=";"),
        "Relaunch, spring\n\nSite:,https://a.test/\nvanha,uusi,tila\n" + text_of(),
        "Relaunch; all pages; final\n,,\nपुराना,नया,कोड\n\n" + text_of(end="\n,,\n"),
        "example.com redirects\n" + text_of(),
        "# from the crawl\n" + text_of(ROWS[:1]) + "#/x,/y\n" + text_of(ROWS[1:]),
        text_of([[f" \xa0{cell}\u200b " for cell in row] for row in ROWS]),
        text_of([[f' "{cell}" ' for cell in row] for row in ROWS]),
        text_of([[str(299 + n), *row, "checked, twice"] for n, row in enumerate(ROWS, 1)], ";").replace("30", "10", 1)
        .replace("301;", "11;").replace("\n302;", "\n12;"),
        text_of([["", "", *row] for row in ROWS]),
        text_of([["Status", "Target", "Source"], *(row[::-1] for row in ROWS)]),
        text_of([["nouvelle URL", "ancienne URL", ""], *([new, old, status] for old, new, status in ROWS)]),
        text_of([["Bug", "oldUrl", "newUrl", "HTTP code", "Status"], *(["https://t.test/1", *r, "ok"] for r in ROWS)]),
        "old,new,status\n" + text_of(ROWS[:1]) + "old,new,status\n" + text_of(ROWS[1:]) + text_of(ROWS[:1]),
        text_of([[*row, '"two\nlines"'] for row in ROWS]),
        text_of().replace("302", "302.0").replace("410", "410 Gone"),
        text_of(separator=";").replace("302", "302,00").replace("410", "4,10E+02"),
        text_of().replace("é", "e\u0301").replace("ö", "o\u0308"),
        text_of().rstrip() + "\x1a",
    ],
)  # fmt: skip
def test_a_table_as_people_save_it(load, text):
    assert load(text) == CLEAN


def test_separators_inside_urls(load):
    assert load("/a,b,c;/d,e\n/f,g;/h\n") == [("/a,b,c", "/d,e", 301), ("/f,g", "/h", 301)]
    assert load("/a;v=1;w=2,/b\n") == [("/a;v=1;w=2", "/b", 301)]
    assert "t.csv:2: the row has more cells than the header" in load("old,new\n/a,/b?x=1,2\n")[0]


def test_the_only_status_may_come_last(load):
    rows = load("".join(f"{n},/a{n},/b\n" for n in range(1000)) + "1000,/z,/y,307")
    assert (rows[302], rows[-1]) == (("/a302", "/b", 301), ("/z", "/y", 307))


def test_a_table_of_pages_that_are_gone(load):
    assert load("/a,410\n/b,410\n") == load("url;status\n/a;gone\n/b;410\n") == [("/a", "", 410), ("/b", "", 410)]


def test_every_bad_row_at_once(load):
    rows = (
        'old,new,status\n/a,/b\n/c,\n,/d\n/e,/f,200\nabout,/g\n/a,/z\n/h,//x.test\n/i,"/j\r\nX: y"\n/k*,/l\n/m,/n/*\n'
    )
    assert [found.partition(" (")[0] for found in load(rows + "/o,javascript:go\n/#!/p,/q\n/r,https://a b/\n")] == [
        "t.csv:3: the row has no new URL",
        "t.csv:4: the row has no old URL",
        "t.csv:5: 200 is not a status for a redirect",
        "t.csv:6: the old URL is not a path or a web address: about",
        "t.csv:7: this row and row 2 disagree about /a",
        "t.csv:8: the new URL starts with //",
        "t.csv:9: the new URL holds a line break or another control character",
        "t.csv:11: in the old URL, a * can only be the last part of the path",
        "t.csv:12: the new URL ends in /*, and the old one does not",
        "t.csv:13: the new URL is not a path or a web address: javascript:go",
        "t.csv:14: browsers do not send what follows #, so the row would move the whole page before it",
        "t.csv:15: the host of the new URL is malformed: https://a b",
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("/a,/b,/c\n", 't.csv:1: it is ambiguous which columns are meant: columns 1, 2 and 3 all hold URLs (in a'),
        ("x,y,z\n/a,/b,/c\n", 'columns 1 ("x"), 2 ("y") and 3 ("z") all hold URLs'),
        ("/a,/b,301,302\n", "it is ambiguous which column is the status"),
        ("/a,/b,999\n", "t.csv:1: 999 is not a status"),
        ("old,new,status\n/a,/b,soon\n", "t.csv:2: soon is not a status"),
        ("a.html,b.html\n/c,/d\n", "t.csv:1: the old URL is not a path"),
        ("a,/b\nc,/d\n", "t.csv:1: the old URL is not a path"),
        ("/a\n", "t.csv:1: the row has no new URL"),
        ("/a /b\n", "t.csv:1: the row is all in one cell"),
        ("/caf%C3%A9?b=2&a=1,/x\n/café?a=1&b=2,/y\n", "t.csv:2: this row and row 1 disagree"),
        ('/a,/b,,"note\n/c,/d\n', "t.csv:1: a quote opens in this row"),
        ('/a,/b\n/c,"/d', "t.csv:2: a quote opens in this row"),
        ("/a,/" + "b" * 200_000, "t.csv:1: a cell is too long"),
        ("one,two\nthree,four\nfive,six\n", "no column holds URLs"),
        ("old,new\n", "the table has no rows"),
        ("/новости,/news\n".encode("cp1251"), "t.csv:1: the file is neither UTF-8 nor"),
        ("/café,/b\n".encode("mac-roman"), "t.csv:1: the file is neither UTF-8 nor"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "the file is an xls workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0", "the file is not text"),
    ],
    ids=lambda value: str(value)[:30],
)  # fmt: skip
def test_messages(load, data, message):
    assert message in load(data)[0]


def test_a_flood_of_errors_is_cut_short(load):
    found = load("/a,/b\n" + "/c,\n" * 1500)
    assert (len(found), found[0]) == (1001, "t.csv: 1,500 rows are wrong; these are the first 1,000")


def test_workbooks(load):
    rows = [
        ["Relaunch"],
        [],
        [None, "Old", "New"],
        *([None, old, new, float(s) if s else None] for old, new, s in ROWS),
    ]
    notes = [["See", "https://a.test/"]]
    assert load(workbook(notes=notes, pages=rows, hidden=[["/x", "/y"]]), "t.xlsx") == CLEAN
    assert load(workbook(pages=[*rows, [], [None, "/x"]]), "t.xlsx")[0].startswith("t.xlsx:8: the row has no new URL")
    assert 'which sheet is meant: "one", "two"' in load(workbook(one=rows, two=rows), "t.xlsx")[0]
    assert "damaged or incomplete" in load(workbook(pages=rows)[:-100], "t.xlsx")[0]


def test_a_workbook_without_the_extra(load, monkeypatch):
    data = workbook(pages=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install 'asgi-rewrite[xlsx]'" in load(data, "t.xlsx")[0]


def test_size_limits(load, monkeypatch):
    stream = io.BytesIO(workbook(pages=ROWS))
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * (20 << 20))
    assert "unpacks to more than the limit of 100 times its size" in load(stream.getvalue(), "t.xlsx")[0]
    monkeypatch.setattr(limits, "TABLE_BYTES", 1 << 20)
    assert "unpacked, the workbook is larger than the limit of 1 MB" in load(stream.getvalue(), "t.xlsx")[0]
    assert "larger than the limit of 1 MB" in load("/a,/b\n" * 200_000)[0]
    monkeypatch.setattr(limits, "TABLE_ROWS", 2)
    assert "more than the limit of 2 rows" in load(text_of())[0]


def test_a_file_that_was_cut_short_does_not_follow_a_whole_one(load):
    whole = "/a,/b\n/c,/d\n"
    for cut in ("", "/a,/new\n/c,/ne", whole[:-2]):
        assert "looks half-written" in load(cut, last=whole)[0]
    assert load(whole + "/e,/f", last=whole)[-1] == ("/e", "/f", 301)
    assert load("/a,/c", last="/a,/b") == [("/a", "/c", 301)]


def test_a_mapping():
    report = Report()
    table = from_mapping({"/a": "/b", "/c": ("/d", 302), "/e": 410, "/f": "307 /g h", "/i": None, 7: "/j"}, report)
    assert [(row.target, row.status) for row in table.rows] == [
        (b"/b", 301),
        (b"/d", 302),
        (b"", 410),
        (b"/g%20h", 307),
    ]
    assert [str(found.origin) for found in report.failures()] == ["<redirects>:5", "<redirects>:6"]
