"""Text as people and spreadsheets save it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skysmooth as ss

ROWS = [
    ["ra", "dec", "größe", "name"],
    ["10.5", "-0.25", "1234.5", "a"],
    ["10.75", "0.5", "-2.125", "b"],
    ["11.125", "1.5", "0.003", "c"],
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "stars.txt"

    def read(content, *arguments, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ss.read_catalog(path, *arguments, **options)

    return read


@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", "   ", "|", ", "]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    above=st.sampled_from(["", "My stars of 2026\n\n", "# made by hand\n", "A title, with a comma\n"]),
    flags=st.sets(st.sampled_from(["decimal comma", "quotes", "blank rows", "minus", "no last newline", "units"])),
)
def test_a_table_reads_the_same_however_it_is_saved(read, delimiter, newline, encoding, above, flags):
    rows = [ROWS[0], *[["deg", "deg", "-", "-"]] * ("units" in flags), *ROWS[1:]]
    if "decimal comma" in flags and ("," not in delimiter or "quotes" in flags):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if "minus" in flags and encoding != "cp1252":
        rows = [[cell.replace("-", "−") if cell != "-" else cell for cell in row] for row in rows]
    lines = [delimiter.join(f'"{cell}"' if "quotes" in flags else cell for cell in row) for row in rows]
    gap = "\n" + (delimiter * 3 + "\n\n") * ("blank rows" in flags)
    text = above + gap.join(lines) + "\n" * ("no last newline" not in flags)
    catalog = read(text.replace("\n", newline).encode(encoding), "größe")
    assert catalog.values.tolist() == [1234.5, -2.125, 0.003]
    assert catalog.coords.dec.deg.tolist() == [-0.25, 0.5, 1.5]
    assert not catalog.dropped


@pytest.mark.parametrize(
    "word", ["---", "-", "null", "NULL", "nan", "", "N/A", "#N/A", "-1.6375e30", "-9.999995e8", "inf"]
)
def test_null_words_and_archives_sentinels_are_missing(read, word):
    catalog = read(f"v,ra,dec\n1,1,1\n{word},2,2\n3,3,3\n", "v")
    assert (catalog.values.tolist(), catalog.dropped) == ([1, 3], {"with no value": 1})


def test_a_first_row_with_a_missing_value_is_not_a_header(read):
    assert read("ra dec v\n1 1 null\n2 2 5\n3 3 6\n", "v").rows.tolist() == [1, 2]
    assert read("ra dec v\nnan nan nan\n2 2 5\n3 3 6\n", "v").dropped == {"with no position": 1}


def test_a_blank_in_aligned_columns_is_missing(read):
    assert read(
        "ra   v     dec\n1.0  5.5   1.0\n2.0        2.0\n3.0  7.5   3.0\n4.0  1.5   3.0\n", "v"
    ).rows.tolist() == [0, 2, 3]


def test_columns_with_no_header_are_numbered(read):
    assert read("1 2 3\n4 5 6\n", "col3", lon="col1", lat="col2").values.tolist() == [3, 6]


def test_thousands_separators_are_read_where_the_file_shows_its_decimal_mark(read):
    assert read('ra,dec,v\n1.5,1,"1,234"\n2.5,2,"12,345.5"\n', "v").values.tolist() == [1234, 12345.5]
    assert read("ra;dec;v\n1,5;1;1.234\n2,5;2;12.345,5\n", "v").values.tolist() == [1234, 12345.5]
    with pytest.raises(ss.InputError, match="decimals or thousands"):
        read("ra;dec;v\n1;1;1,234\n2;2;5,678\n", "v")


def test_a_row_of_the_wrong_width_is_named(read):
    with pytest.raises(ss.InputError, match="line 3 .* 4 fields"):
        read("ra,dec,v\n1,1,1\n2,2,2,2\n3,3,3\n4,4,4\n", "v")


def test_text_in_a_column_of_numbers_is_dropped_with_a_warning_unless_it_is_all_text(read):
    with pytest.warns(ss.SkysmoothWarning, match="'<0.5' in row 2"):
        assert len(read("ra,dec,v\n1,1,1\n2,2,<0.5\n3,3,3\n", "v")) == 2
    with pytest.raises(ss.InputError, match="holds text"):
        read("ra,dec,v\n1,1,a\n2,2,b\n", "v")


@pytest.mark.parametrize("code", ["99", "-99", "-999", "-9999"])
def test_a_likely_sentinel_warns_and_null_drops_it(read, code):
    text = f"ra,dec,v,Kmag\n1,1,1,12\n2,2,{code},{code}\n3,3,2,13\n"
    with pytest.warns(ss.SkysmoothWarning, match=f"--null {code}"):
        read(text, "v")
    assert len(read(text, "v", null=float(code))) == len(read(text, "Kmag")) == 2


def test_an_ordinary_99_is_no_sentinel(read):
    assert len(read("ra,dec,image\n" + "".join(f"{i},1,{i}\n" for i in np.arange(100)), "image")) == 100


def test_a_quoted_cell_may_hold_a_line_break(read):
    catalog = read('ra,dec,note,v\n1,1,"two\nlines",5\n2,2,"b",6\n', "v")
    assert (catalog.values.tolist(), catalog.dropped) == ([5, 6], {})


def test_unquoted_spaces_in_every_row_are_named_as_the_cause(read):
    with pytest.raises(ss.InputError, match="3 fields, but its rows have 4"):
        read("name ra dec\nNGC 104 6.0 -72.1\nNGC 288 13.2 -26.6\n")


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("stray", ["Night one", "10.5"])
@pytest.mark.parametrize("units", ["", "deg,deg,mag,mag\n---,---,---,---\n"])
def test_a_stray_line_under_the_header_is_counted(read, delimiter, stray, units):
    text = f"A title\nra,dec,v,w\n{units}{stray}\n1,1,5,0\n2,2,6,0\n3,3,7,0\n"
    catalog = read(text.replace(",", delimiter), "v")
    assert (catalog.values.tolist(), catalog.dropped) == ([5, 6, 7], {"with no position": 1})


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("footer", ["Total,3,3,11\n", "SUM:,3,3,11\nAverage,1.5,1.5,5.5\n"])
def test_a_spreadsheet_s_totals_are_no_source(read, delimiter, footer):
    catalog = read(f"name,ra,dec,v\na,1,1,5\nb,2,2,6\n{footer}".replace(",", delimiter), "v")
    assert (catalog.values.tolist(), catalog.dropped) == ([5, 6], {"with no position": footer.count("\n")})


def test_a_label_that_the_sources_share_marks_no_total(read):
    assert read("kind,ra,dec,v\ntotal,1,1,5\ncore,2,2,6\ntotal,3,3,7\n", "v").values.tolist() == [5, 6, 7]
    assert read("kind,ra,dec,v\nmean,1,1,5\nmean,2,2,6\n", "v").values.tolist() == [5, 6]


@pytest.mark.parametrize("header", ["RA (h) Dec (deg) v", "# RA [h]  Dec [deg]  v"])
def test_a_unit_after_a_space_belongs_to_its_name(read, header):
    catalog = read(f"{header}\n1 1 5\n2 2 6\n", "v")
    assert catalog.coords.ra.deg.tolist() == pytest.approx([15, 30])


def test_a_line_that_cannot_be_the_header_is_named(read, caplog):
    with caplog.at_level("INFO", "skysmooth"):
        assert read("ra dec K band\n1 1 5\n2 2 6\n", "col3", lon="col1", lat="col2").values.tolist() == [5, 6]
    assert "Line 1 has 4 fields and the rows have 3" in caplog.text


@pytest.mark.parametrize("delimiter", ["\t", ", ", ",", ";", " | "])
@pytest.mark.parametrize("name", ["star 12", "NGC 104 3 7", "K 1 2 3 4 5"])
@pytest.mark.parametrize("place", [0, 3])
def test_spaces_in_text_do_not_confuse_the_delimiter(read, delimiter, name, place):
    rows = [["ra", "dec", "K mag"], ["10.5", "-1.5", "5"], ["11.5", "2.5", "6"], ["12.5", "3.5", "7"]]
    for row, cell in zip(rows, ["name", name, name, name], strict=True):
        row.insert(place, cell)
    catalog = read("".join(delimiter.join(row) + "\n" for row in rows), "K mag", where=f"name == '{name}'")
    assert (catalog.values.tolist(), catalog.coords.dec.deg.tolist()) == ([5, 6, 7], [-1.5, 2.5, 3.5])


def test_sexagesimal_cells_do_not_confuse_the_delimiter(read):
    catalog = read("id,ra,dec,a,b,v\n" + "1,05 30 00,-00 30 00,x,y,7\n" * 3, "v")
    assert (catalog.coords.ra.deg[0], catalog.coords.dec.deg[0]) == pytest.approx((82.5, -0.5))


def test_a_tab_among_spaces_is_one_more_gap(read):
    assert read("id ra\tdec v\n1 10.5\t1.5 5.25\n2 11.5\t2.5 6.25\n", "v").values.tolist() == [5.25, 6.25]


def test_aligned_columns_may_have_both_blanks_and_spaces(read):
    text = "ra   v    name      dec\n1.0  5.5  NGC_1000  1.0\n2.0       NGC 104   2.0\n3.0  7.5  NGC 288   3.0\n"
    catalog = read(text + "4.0  8.5  M31       4.0\n", "v")
    assert (catalog.values.tolist(), catalog.dropped) == ([5.5, 7.5, 8.5], {"with no value": 1})


@pytest.mark.parametrize("words", [("True", "False"), ("true", "false"), ("TRUE", "FALSE")])
def test_booleans_are_booleans(read, words):
    assert read("ra,dec,ok\n1,1,{}\n2,2,{}\n3,3,\n4,4,{}\n".format(*words, words[0]), where="ok").rows.tolist() == [
        0,
        3,
    ]


@pytest.mark.parametrize("base", [2**56, 2**63 + 2**56, -(2**62)])
@pytest.mark.parametrize("null", ["7", "", "null"])
def test_integers_stay_exact_to_64_bits(read, base, null):
    text = f"ra,dec,flags\n1,1,{base}\n2,2,{base + 2}\n3,3,{null}\n4,4,{base + 1}\n"
    assert read(text, where="(flags & 2) == 0").rows.tolist() == [0, 3]
    assert read(text, where=f"flags == {base + 1}").rows.tolist() == [3]


def test_flags_and_signs_that_look_like_numbers_keep_their_text(read):
    assert read("ra,dec,cc\n1,1,000\n2,2,0E0\n3,3,0\n", where="cc == '000'").rows.tolist() == [0]
    for header, row in (("DEd,DEm", "-00,30"), ("DE-,DEd,DEm", "-,0,30")):
        assert read(f"RAh,RAm,{header}\n1,0,{row}\n2,0,{row}\n").coords.dec.deg.tolist() == [-0.5, -0.5]


def test_fetch_it_again_is_said_only_of_a_file_that_is_cut_short(read):
    with pytest.raises(ss.InputError, match="middle of line 4.*Fetch it again"):
        read("ra,dec,v\n1,1,1\n2,2,2\n3,3")
    assert len(read("ra,dec,v,note\n1,1,1,a\n2,2,2\n3,3,3,b\n4,4,4,c\n5,5,5", "v")) == 5


@pytest.mark.parametrize("text", ["ra,dec\n1,1\n2,2\n", "|ra |dec|\n|int|int|\n   1   1\n"])
def test_hdu_is_refused_where_there_is_one_table(read, text):
    with pytest.raises(ss.InputError, match="--hdu .* has only one"):
        read(text, hdu=1)


def test_files_that_were_joined_repeat_their_header_but_may_not_reorder_it(read):
    assert read("ra,dec,v\n1,1,5\n2,2,6\n\ufeffra,dec,v\n3,3,7\n", "v").values.tolist() == [5, 6, 7]
    with pytest.raises(ss.InputError, match="line 4 .* another order"):
        read("ra,dec,v\n1,1,5\n2,2,6\ndec,ra,v\n3,3,7\n", "v")
