import io
import random
import tracemalloc
import zipfile

import openpyxl
import pytest

from asgi_rewrite.base.problems import Invalid
from asgi_rewrite.tables.workbook import read_workbook

NAMESPACE = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
SHEET, STRINGS, TYPES = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", "[Content_Types].xml"
STRINGS_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def handmade(rows="", strings="", parts=None):
    with zipfile.ZipFile(io.BytesIO(saved(openpyxl.Workbook()))) as empty:
        files = {name: empty.read(name).decode() for name in empty.namelist()}
    entry = f'<Override PartName="/{STRINGS}" ContentType="{STRINGS_TYPE}"/>'
    files[TYPES] = files[TYPES].replace("</Types>", entry + "</Types>")
    files[SHEET] = f'<worksheet xmlns="{NAMESPACE}"><dimension ref="A1"/><sheetData>{rows}</sheetData></worksheet>'
    files[STRINGS] = f'<sst xmlns="{NAMESPACE}" count="4000000000" uniqueCount="4000000000">{strings}</sst>'
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in (files | (parts or {})).items():
            archive.writestr(name, text)
    return stream.getvalue()


def rows_of(data):
    [sheet] = read_workbook(data)
    return list(sheet.rows())


def test_the_cells_are_those_that_openpyxl_reads():
    chance, book = random.Random(1), openpyxl.Workbook()
    values = ["/a?b=1&c=<2>", " /größe ", "two\nlines", "新" * 300, 301, 0, 2.5, True, False, "#N/A", "=A1"]
    for _ in range(3000):
        book.active.cell(chance.randint(1, 900), chance.randint(1, 30), chance.choice(values))
    book.active.row_dimensions[5].hidden = True
    book.create_chartsheet().add_chart(openpyxl.chart.BarChart())
    data = saved(book)
    theirs = openpyxl.load_workbook(io.BytesIO(data), data_only=True).active
    wanted = {(c.row, c.column): str(c.value).strip() for row in theirs.rows for c in row if c.value is not None}
    found = read_workbook(data)
    assert {(n, at): text for n, cells in found[0].rows() for at, text in enumerate(cells, 1) if text} == wanted
    assert not any(list(sheet.rows()) for sheet in found[1:])


def test_cells_as_other_programs_save_them():
    strings = (
        "<si><t>/a_x000D_</t></si><si><t/></si><si><t>/_x005F_x000D_</t></si>"
        "<si><r><rPr><b/></rPr><t>/bo</t></r><r><t>ld</t></r><rPh><t>hint</t></rPh><phoneticPr/></si>"
    )
    rows = """
        <row><c t="s"><v>0</v></c><c/><c t="s"><v>1</v></c><c t="s"><v>2</v></c></row>
        <row r="7" hidden="1">
            <c r="B7" t="s"> <v>3</v> </c> <c t="str"><f>B7&amp;"/"</f><v>/bold/</v></c> <c><f>1+300</f><v>301</v></c>
        </row>
        <row><c t="inlineStr"><is><r><t>/in</t></r></is></c><c t="e"><v>#REF!</v></c><c><f>A1</f></c></row>
    """
    assert rows_of(handmade(rows, strings)) == [
        (1, ["/a", "", "", "/_x000D_"]),
        (7, ["", "/bold", "/bold/", "301"]),
        (8, ["/in", "#REF!"]),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_prefixed_tags_and_a_long_list_of_links(encoding):
    links = '<x:hyperlink ref="A1"/>' * 100_000
    rows = '<x:sheetData><x:row><x:c t="str"><x:v>/é</x:v></x:c></x:row></x:sheetData>'
    sheet = f'<x:worksheet xmlns:x="{NAMESPACE}">{rows}<x:hyperlinks>{links}</x:hyperlinks></x:worksheet>'
    assert rows_of(handmade(parts={SHEET: sheet.encode(encoding)})) == [(1, ["/é"])]


def test_far_cells_and_declared_counts_take_no_memory():
    far = '<row r="1048576"><c r="B1048576"><v>2</v></c><c r="XFD1048576"><v>3</v></c></row>'
    data = handmade("<row><c><v>1</v></c></row>" + far)
    tracemalloc.start()
    try:
        assert rows_of(data) == [(1, ["1"]), (1048576, ["", "2"])]
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()


ENTITY = '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'
REFUSED = {
    "one long string in every row": (
        ('<row><c t="s"><v>0</v></c></row>' * 1000, f"<si><t>{'a' * 30_000}</t></si>"), "100 times its size"),
    "one long string in every cell": (
        ("<row>" + '<c t="s"><v>0</v></c>' * 100 + "</row>", f"<si><t>{'a' * 200_000}</t></si>"), "cell is longer"),
    "an endless row": ((f"<row>{'<c/>'.ljust(100) * 24_000}</row>",), "exceed the limit of 2 MB"),
    "endless settings": (("", "", {"xl/workbook.xml": f"<a>{'<b/>' * 600_000}</a>"}), "exceed the limit of 2 MB"),
    "entities in a sheet": (("", "", {SHEET: ENTITY}), "DOCTYPE"),
    "entities in the settings": (("", "", {TYPES: ENTITY}), "DOCTYPE"),
    "a long namespace": (("", "", {TYPES: f'<a xmlns="{"b" * 1000}"/>'}), "namespace is too long"),
    "a sheet that is cut short": (("", "", {SHEET: "<worksheet><sheetData><row/><row/>"}), "damaged"),
    "a string that is not there": (('<row><c t="s"><v>1</v></c></row>', "<si/>"), "damaged"),
    "a string before the first": (('<row><c t="s"><v>-1</v></c></row>', "<si/>"), "damaged"),
    "a row with no number": (('<row r="x"/>',), "damaged"),
}  # fmt: skip


@pytest.mark.parametrize("name", REFUSED)
def test_refused(name):
    arguments, message = REFUSED[name]
    with pytest.raises(Invalid, match=message):
        read_workbook(handmade(*arguments))
