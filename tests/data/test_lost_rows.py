"""No row of data is lost to a footer, a comment, a stray quote or a formula's error."""

import io
import zipfile

import pytest
import xlwt
from xlsxwriter import Workbook

import degbayes as db
from degbayes.data.signs.origin import find_direction

READINGS = "unit,time,value\nA,1,1.0\nA,2,2.5\nB,1,1.5\nB,2,3.0\n"
LIVES = "unit,hours,status\nA,100,failed\nB,300,running\nC,500,failed\n"
REMARKS = "unit,time,value,remark\nA,1,1,\nA,2,2,{}\nA,3,3,{}\nB,1,1,\nB,2,2,{}\n"


@pytest.mark.parametrize("name", ["Media filter", "Total 2", "Mean well", "Sum pump", "Line 3:", "#spare one", "# 3"])
def test_a_last_unit_may_be_named_like_a_footer_or_a_comment(read, name):
    assert read(f"{READINGS}{name},1,0.5\n{name},2,0.9\nTotal,,9.4\nChecked by me\n").units == ("A", "B", name)
    assert read(f"{LIVES}{name},300,running\n").units == ("A", "B", "C", name)


@pytest.mark.parametrize(
    ("text", "last"),
    [
        (READINGS + "Media filter,1,0.5\n", "Media filter"),
        (READINGS + "Media,1,0.5\nMedia,2,0.9\n", "Media"),
        (READINGS + "Media filter,1,0.5\nMedia filter,2,1.1\nTotal,9,9.6\nMean,1.5,1.6\n", "Media filter"),
        (LIVES + "Total,900,failed\n", "Total"),
        ("unit,hours\nA,100\nB,300\nTotal 1,250\nTotal 2,700\n", "Total 2"),
        ("unit,1,2,3\nA,1,2,3\nB,1,3,4\nMedia filter,2,4,7\n", "Media filter"),
    ],
)
def test_a_row_like_the_others_is_data(read, text, last):
    assert read(text).units[-1] == last


@pytest.mark.parametrize(
    "footer",
    [
        "Total,,8",
        "Total,6,8",
        "Total wear,6,8.0\nMean wear,1.5,2.0\nCount,4,4",
        "Average:,2,2",
        "Date:,2024-01-31",
        "a,b",
    ],
)
def test_a_footer_is_still_left_out(read, footer):
    data = read(f"{READINGS}{footer}\n")
    assert (data.units, len(data)) == (("A", "B"), 4)
    assert "under the table" in data.notes[0]


def test_a_total_that_does_not_add_up_is_refused(read):
    with pytest.raises(db.DegbayesError, match='row 6: "Total" may be a unit'):
        read(READINGS + "Total,3,77\n")


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (LIVES + "D,unknown,failed\n", 5),
        (LIVES.replace("A,100", "A,unknown"), 2),
        (READINGS + "B,later,>5\n", 6),
        (READINGS.replace("A,1,1.0", "Z,new,<0.1"), 2),
        ("unit,time,value,event\n#1,1,1,\n#1,2,2,\n#1,,,failure\n#2,1,1,\n", 4),
    ],
)
def test_a_row_with_no_number_is_refused_at_either_end_as_in_the_middle(read, text, row):
    with pytest.raises(db.DegbayesError, match=f"row {row}:"):
        read(text)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "remarks", [('"see photo', "", ""), ('"see photo', "", '"fine"'), ('"see', 'pipe of 5"', ""), ('"', '"', "")]
)
def test_a_quote_that_swallows_rows_is_refused(read, remarks, separator):
    with pytest.raises(db.DegbayesError, match="row 3: a quote"):
        read(REMARKS.format(*remarks).replace(",", separator))


@pytest.mark.parametrize(
    "remarks", [('"pits\nat 3, 6, 9 o\'clock"', "", ""), ('5" pipe', '"a ""b""\n\n2"', ""), ("", "", '"open\n')]
)
def test_a_quote_that_loses_nothing_is_read(read, remarks):
    assert read(REMARKS.format(*remarks)).value.tolist() == [1, 2, 3, 1, 2]


@pytest.mark.parametrize(("middle", "fault"), [('x,1,1,"a\nx,2,2,\nx,3,3,5"', "a quote"), ("#REF!,1,1,", "#REF!")])
def test_a_large_file_is_checked_in_its_middle(read, middle, fault):
    rows = [f"u{k // 10},{k % 10},{k % 10}.5,\n" for k in range(50_000)]
    with pytest.raises(db.DegbayesError, match=f"row 25002: .*{fault}"):
        read("".join(["unit,time,value,remark\n", *rows[:25_000], middle + "\n", *rows[25_000:]]))


def xlsx(rows):
    content = io.BytesIO()
    with Workbook(content) as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.0%"})
        for row, cells in enumerate(rows):
            for at, cell in enumerate(cells):
                if cell.startswith("#"):
                    sheet.write_formula(row, at, "=1/0", None, cell)
                elif cell.endswith("%"):
                    sheet.write(row, at, float(cell[:-1]) / 100, percent)
                else:
                    sheet.write(row, at, cell)
    return content.getvalue()


def xls(rows):
    content, book = io.BytesIO(), xlwt.Workbook()
    sheet, percent = book.add_sheet("A"), xlwt.easyxf(num_format_str="0.0%")
    for row, cells in enumerate(rows):
        for at, cell in enumerate(cells):
            if cell.startswith("#"):
                sheet.row(row).set_cell_error(at, {"#REF!": 0x17, "#DIV/0!": 0x07}[cell])
            elif cell.endswith("%"):
                sheet.write(row, at, float(cell[:-1]) / 100, percent)
            else:
                sheet.write(row, at, cell)
    book.save(content)
    return content.getvalue()


def ods(rows):
    def written(cell):
        kind = f'"percentage" office:value="{float(cell[:-1]) / 100}"' if cell.endswith("%") else '"string"'
        error = ' table:formula="of:=1/0" office:string-value="" calcext:value-type="error"' * cell.startswith("#")
        return f"<table:table-cell office:value-type={kind}{error}><text:p>{cell}</text:p></table:table-cell>"

    table = "".join(f"<table:table-row>{''.join(map(written, cells))}</table:table-row>" for cells in rows)
    spaces = " ".join(f'xmlns:{name}="{name}"' for name in ("office", "table", "text", "calcext"))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<m/>")
        archive.writestr("content.xml", f'<d {spaces}><table:table table:name="A">{table}</table:table></d>')
    return content.getvalue()


def split(text):
    return [line.split(",") for line in text.splitlines()]


@pytest.mark.parametrize("save", [xlsx, xls, ods, lambda rows: "\n".join(map(",".join, rows))])
@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!"])
@pytest.mark.parametrize("text", [READINGS, LIVES])
def test_a_formulas_error_is_refused_wherever_it_matters(read, save, error, text):
    for row in (1, 2, len(split(text)) - 1):
        for at, name in enumerate(split(text)[0]):
            rows = split(text)
            rows[row][at] = error
            with pytest.raises(db.DegbayesError, match=f'row {row + 1}: column "{name}" holds "{error}"'):
                read(save(rows))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("unit,time,wall,other\nA,1,1,5\nA,2,#REF!,6\nA,3,3,8", 'row 3: column "wall"'),
        ("time,A,B\n1,1,1\n2,#REF!,2\n3,3,3", 'row 3: column "A"'),
        ("unit,1,2,3\nA,1,2,#REF!\nB,1,2,3", 'row 2: column "3"'),
        ("unit,1,2,#REF!\nA,1,2,3\nB,1,2,3", "column 4"),
        (READINGS + "#REF!,#REF!,#REF!", "row 6"),
        (READINGS + "C,#REF!,#REF!", "row 6"),
        ("unit,hours,event\nA,1,\nB,2,#N/A\nC,3,running", 'row 3: column "event"'),
    ],
)
def test_a_formulas_error_neither_sways_a_guess_nor_hides_a_row(read, text, place):
    with pytest.raises(db.DegbayesError, match=f"{place}.*error of a formula"):
        read(xlsx(split(text)))


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_a_formulas_error_in_a_spare_column_is_harmless(read, save):
    assert read(save(split(REMARKS.format("#DIV/0!", "", "#REF!")))).value.tolist() == [1, 2, 3, 1, 2]


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_percentages_are_fractions_and_so_must_the_threshold_be(read, save):
    data = read(save(split("unit,time,value\nA,1,1%\nA,2,2.5%\nA,3,3%\nB,1,1.5%\nB,2,2%\nB,3,4%")))
    assert data.value.tolist() == [0.01, 0.025, 0.03, 0.015, 0.02, 0.04]
    assert "1% is 0.01" in data.notes[0]
    with pytest.raises(db.DegbayesError, match=r"threshold, 10, .* give 0\.1"):
        db.fit(db.Model("wiener"), data, threshold=10, method="mle")
    assert find_direction(data, 0.0, 0.1, strict=True) == 1
