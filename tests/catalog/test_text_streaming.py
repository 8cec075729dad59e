"""A text file reads the same at any size, in any wrapping, and in bounded memory."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from astropy.table import MaskedColumn, Table
from hypothesis import given, settings
from hypothesis import strategies as st

import skysmooth as ss
from skysmooth.tables import open_tables
from skysmooth.tables.compression import StoredFile
from skysmooth.tables.numbers import as_text
from skysmooth.tables.text import blocks, detect
from skysmooth.tables.text.cells import Declared, to_array
from skysmooth.tables.text.delimited import Delimited
from skysmooth.tables.text.unquoted import cut_unquoted

CODECS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
PLAIN_CELLS = ["1.5", "-2", "007", "null", "", "a", '"b"', '"c, d"', "1e3"]
ODD_CELLS = [
    " 3 ",
    ' "e"',
    '""',
    '"f""g"',
    '"two\nlines"',
    '5"',
    '"open',
    "#x",
    "%y",
    "#N/A",
    "ra",
    "Total",
    "é",
    "\xa0",
]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 4000)


def csv(first, count, names="ra,dec,v"):
    return (names + "\n" + "".join(f"{i % 360}.5,{i % 80}.25,{i}\n" for i in range(first, first + count))).encode()


def values(source, **options):
    parts = ss.stream(ss.read_catalog, source, value="v", **options).parts()
    return np.concatenate([part.values for part in parts]).tolist()


def pack(path, kind, members):
    if kind == "folder":
        for name, content in members.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(content)
    elif kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
    else:
        with tarfile.open(path, "w") as archive:
            for name, content in members.items():
                entry = tarfile.TarInfo(f"./{name}")
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
        path.write_bytes(CODECS.get(kind.removeprefix("tar "), bytes)(path.read_bytes()))
    return path


@pytest.mark.slow
@settings(max_examples=300)
@given(data=st.data(), delimiter=st.sampled_from(",;|\t "), is_strict=st.booleans(), is_last=st.booleans())
def test_a_block_that_is_cut_quickly_has_the_cells_that_the_forgiving_path_gives(data, delimiter, is_strict, is_last):
    rows = data.draw(st.lists(st.lists(st.sampled_from(PLAIN_CELLS), min_size=3, max_size=3), min_size=1, max_size=4))
    for cell in data.draw(st.lists(st.sampled_from(ODD_CELLS), max_size=2)):
        data.draw(st.sampled_from(rows))[data.draw(st.integers(0, 2))] = cell
    for row in data.draw(st.lists(st.sampled_from([[], ["", "", ""], ["ra", "dec", "v"], ["1", "2"]]), max_size=1)):
        rows.insert(data.draw(st.integers(0, len(rows))), row)
    text = "\n".join(delimiter.join(row) for row in rows) + data.draw(st.sampled_from(["\n", ""]))
    block, wanted = (
        blocks.Block(text.encode(), "file", is_last=is_last, is_first=data.draw(st.booleans())),
        data.draw(st.sampled_from([[0, 2], [0, 1, 2]])),
    )
    cutter = Delimited(delimiter, ("ra", "dec", "v"), is_strict, may_have_totals=True)
    if quick := cutter.cut_quickly(block, wanted):
        cells = [
            [as_text(to_array(column, Declared("text"), None)) for column in columns]
            for columns in (quick, cutter.cut_forgivingly(block, wanted))
        ]
        assert cells[0] == cells[1]


@settings(max_examples=100)
@given(st.integers(0, 2**32), st.integers(1, 70), st.integers(1, 30), st.sampled_from([0, 0, 0, 1, -1]))
def test_unquoted_rows_are_cut_as_python_splits_them(seed, width, count, shift):
    """A shift moves a cell to the next line, so that their total is still right."""
    rng = np.random.default_rng(seed)
    words = ["", "1.5", " a ", "é", "sixteen letters!", "seventeen letters", "x" * 70][: rng.integers(1, 8)]
    widths = [width] * count + [width + shift, width - shift] * (width > 1)
    rows = [[words[i] for i in rng.integers(len(words), size=own)] for own in widths]
    text = "".join("|".join(row) + "\n" for row in rows).encode()
    columns = cut_unquoted(text, len(rows), "|", width, range(width))
    expected = [list(own) for own in zip(*rows, strict=True)] if {*map(len, rows)} == {width} else None
    assert (columns and [column.to_pylist() for column in columns]) == expected


@settings(max_examples=200)
@given(st.lists(st.sampled_from(["1.5", "-0.25", "3", "1e3", "", r"\N", "null", "2.", " 4.5", "inf", "x1", "1.5D3"])))
def test_a_column_is_the_same_with_blanks_around_its_cells(cells):
    """Those take the general path, and plain decimals a quick one."""
    quick, general = (
        to_array(pa.chunked_array([["9", *(pad + cell for cell in cells)]])[1:], Declared(), None) for pad in ("", " ")
    )
    assert (quick.dtype, quick.tolist()) == (general.dtype, general.tolist())


@given(
    delimiter=st.sampled_from([",", "\t", "  ", ";"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    odd=st.dictionaries(st.integers(60, 399), st.sampled_from(["comment", "header", "null", "break", "é", "Fortran"])),
    block_bytes=st.integers(1500, 5000),
    part_rows=st.integers(30, 500),
)
def test_a_file_reads_the_same_in_blocks_of_any_size(
    tmp_path_factory, delimiter, newline, encoding, odd, block_bytes, part_rows
):
    lines = [header := delimiter.join(["name", "ra", "dec", "v"])]
    for i in range(400):
        lines += {"comment": [f"#{lines[-1]}".replace("\n", " ")], "header": [header]}.get(odd.get(i), [])
        name = {"break": '"a\nb\nc"', "é": "é"}.get(odd.get(i), "a")
        value = {"null": "N/A", "Fortran": f"{i}.5D+00"}.get(odd.get(i), f"{i}.5")
        lines.append(delimiter.join([name, f"{i % 360}", "1.25", value]))
    lines.append(delimiter.join(["Total", "9", "9", "9"]))
    path = tmp_path_factory.mktemp("sizes") / "stars.txt"
    path.write_bytes("\n".join([*lines, ""]).replace("\n", newline).encode(encoding))
    kept = [i for i in range(400) if odd.get(i) != "null"]
    with mock.patch.object(blocks, "BLOCK_BYTES", block_bytes):
        parts = list(ss.stream(ss.read_catalog, path, value="v", part_rows=part_rows).parts())
    assert len(parts) > 1 and max(map(len, parts)) <= part_rows
    for read in (parts, [ss.read_catalog(path, "v")]):
        assert np.concatenate([part.rows for part in read]).tolist() == kept
        assert np.concatenate([part.values for part in read]).tolist() == [i + 0.5 for i in kept]


@pytest.mark.parametrize("kind", ["csv", "basic", "ecsv", "ipac", "mrt", "tab", "fixed_width", "fixed_width_two_line"])
def test_every_kind_of_text_streams_without_the_forgiving_path(kind, small_blocks, tmp_path):
    numbers = np.arange(900)
    table = Table({"ra": numbers / 4, "dec": numbers / 16, "v": MaskedColumn(numbers + 0.5, mask=numbers == 700)})
    table.filled(np.nan).write(tmp_path / "stars", format=f"ascii.{kind}")
    with mock.patch.object(Delimited, "cut_forgivingly", side_effect=AssertionError):
        parts = list(ss.stream(ss.read_catalog, tmp_path / "stars", value="v", part_rows=300).parts())
    assert len(parts) >= 3
    assert np.array_equal(np.concatenate([part.values for part in parts]), table["v"].compressed())


def test_an_odd_row_sends_only_its_own_block_down_the_forgiving_path(small_blocks, tmp_path):
    (tmp_path / "stars").write_bytes(csv(0, 2000).replace(b",1000\n", b",1000\n# a note\n"))
    with mock.patch.object(Delimited, "cut_forgivingly", autospec=True, side_effect=Delimited.cut_forgivingly) as slow:
        assert values(tmp_path / "stars") == list(range(2000))
    assert slow.call_count == 1


def test_a_bad_row_far_down_is_named_by_its_line(small_blocks, tmp_path):
    (tmp_path / "stars").write_bytes(csv(0, 2000).replace(b",1500\n", b",1500,7\n"))
    with pytest.raises(ss.InputError, match="line 1502 of .*stars has 4 fields"):
        values(tmp_path / "stars")


def test_later_parts_hold_the_columns_asked_for_and_fetch_any_other(small_blocks, tmp_path):
    (tmp_path / "stars").write_bytes(gzip.compress(csv(0, 2000)))
    parts = open_tables(tmp_path / "stars", part_rows=150)[0].parts()
    tables = [table for table in parts if len(table.column("dec"))]
    assert tables[-1].load.cells.column_names == ["ra", "dec"]
    assert np.concatenate([table.column("v") for table in tables]).tolist() == list(range(2000))


def test_a_vizier_file_s_tables_may_start_anywhere_in_a_block(tmp_path):
    def table(first):
        rows = "".join(f"1.5\t2.5\t{i}\n" for i in range(first, first + 100))
        return f"\n#Table\tt{first}:\n#Column\tv\t(I4)\tA value\nRA\tDE\tv\ndeg\tdeg\t \n---\t---\t---\n{rows}"

    (tmp_path / "asu.tsv").write_bytes(("#\n" + "".join(map(table, range(100, 600, 100)))).encode())
    for size in range(1200, 1420, 13):
        with mock.patch.object(blocks, "BLOCK_BYTES", size):
            assert values(tmp_path / "asu.tsv") == list(range(100, 600))
            assert values(tmp_path / "asu.tsv", hdu=4) == list(range(400, 500))


@pytest.mark.parametrize("codec", CODECS)
def test_compressed_pieces_that_were_joined_all_count(codec, small_blocks, tmp_path):
    (tmp_path / "stars").write_bytes(CODECS[codec](csv(0, 1000)) + CODECS[codec](csv(1000, 1000)))
    assert values(tmp_path / "stars") == list(range(2000))


@pytest.mark.parametrize("codec", CODECS)
def test_a_truncated_file_among_others_is_named(codec, small_blocks, tmp_path):
    files = {f"part{i}": CODECS[codec](csv(i * 2000, 2000)) for i in range(3)}
    files["part1"] = files["part1"][:-9]
    with pytest.raises(ss.InputError, match="part1 is truncated.*Fetch it again"):
        values(pack(tmp_path, "folder", files))


@pytest.mark.parametrize("codec", ["gzip", "bzip2", "xz"])
def test_a_corrupt_file_is_named_and_not_called_truncated(codec, small_blocks, tmp_path):
    content = bytearray(gzip.compress(csv(0, 50_000), 0) if codec == "gzip" else CODECS[codec](csv(0, 5000)))
    content[content.index(b"\n", 5000) if codec == "gzip" else len(content) // 2] ^= 0x26
    (tmp_path / "stars").write_bytes(content)
    with pytest.raises(ss.InputError, match="stars is damaged"):
        values(tmp_path / "stars")


def test_a_hole_of_zero_bytes_is_damage(small_blocks, tmp_path):
    (tmp_path / "stars").write_bytes(csv(0, 2000).replace(b",1500\n", b",15\0\0\n"))
    with pytest.raises(ss.InputError, match="damaged: line 1502"):
        values(tmp_path / "stars")


@pytest.mark.parametrize("codec", ["plain", *CODECS])
@pytest.mark.slow
def test_the_length_is_estimated_from_the_head(codec, rng, tmp_path):
    rows = np.char.mod("%.14f", rng.uniform(10, 80, 20_000))
    piece = "".join(f"{a},{b}\n" for a, b in zip(rows, np.roll(rows, 1), strict=True)).encode()
    (tmp_path / "stars").write_bytes(CODECS.get(codec, bytes)(piece) * 20)
    (section,) = open_tables(tmp_path / "stars")
    assert not section.is_counted
    assert section.length == pytest.approx(400_000, rel=0.1)


def test_of_many_files_few_are_looked_into_and_none_is_kept(tmp_path):
    pack(tmp_path, "folder", {f"{i:03}.csv.gz": gzip.compress(csv(1000 + 30 * i, 30)) for i in range(80)})
    with mock.patch.object(detect, "tables", side_effect=detect.tables) as look:
        stars = ss.stream(ss.read_catalog, tmp_path / "*.gz", value="v")
    assert look.call_count == 20
    assert stars.input_rows == pytest.approx(2400, rel=0.1)
    assert max(len(pickle.dumps(section)) for section in stars.tables) < 2000
    assert stars.whole().values.tolist() == list(range(1000, 3400))


def test_a_script_may_read_a_stream_s_tables_one_by_one(tmp_path):
    pack(tmp_path, "folder", {"a.csv": csv(0, 30), "b.csv": csv(30, 20)})
    stars = ss.stream(ss.read_catalog, tmp_path / "*.csv", value="v")
    assert (stars.input_rows, [table.length for table in stars.tables]) == (50, [30, 20])
    assert list(stars.tables[1].columns) == ["ra", "dec", "v"]
    assert stars.read(stars.tables[1]).rows.tolist() == list(range(30, 50))


@pytest.mark.parametrize("kind", ["folder", "zip", "tar", "tar gzip", "tar zstd"])
def test_a_folder_or_an_archive_means_the_tables_in_it(kind, small_blocks, tmp_path, monkeypatch):
    fits = io.BytesIO()
    Table.read(csv(2000, 500).decode(), format="ascii.csv").write(fits, format="fits")
    clutter = [".a.csv", "._a.csv", "a.csv~", "a.csv.tmp", "_temporary/a.csv", "__MACOSX/a.csv", "margin/a.csv",
               "a_margin_5arcs/a.csv", "data_thumbnail.csv", "README.txt", "MD5SUM.txt", "index.html"]  # fmt: skip
    tables = {"a.csv": csv(0, 1000), "b/b.csv.gz": gzip.compress(csv(1000, 1000)), "c.fits": fits.getvalue()}
    pack(tmp_path / "stars", kind, dict.fromkeys(clutter, csv(7, 3)) | tables)
    monkeypatch.chdir(tmp_path)
    sent = pickle.dumps(ss.stream(ss.read_catalog, "stars", value="v"))
    monkeypatch.chdir(tmp_path.parent)  # a worker starts elsewhere
    stars = pickle.loads(sent)
    assert stars.whole().values.tolist() == list(range(2500))
    assert all((tmp_path / path).is_file() for path in stars.whole().origin.files)


@pytest.mark.parametrize("kind", ["zip", "tar gzip"])
def test_parquet_reads_from_an_archive(kind, tmp_path):
    parquet = Table.read(csv(0, 50).decode(), format="ascii.csv").to_pandas().to_parquet()
    assert values(pack(tmp_path / "stars", kind, {"a.parquet": parquet, "b.csv": csv(50, 5)})) == list(range(55))


def test_a_compressed_tar_is_unpacked_about_once(tmp_path):
    path = pack(tmp_path / "stars", "tar gzip", {f"{i}.csv": csv(30 * i, 30) for i in range(40)})
    stars = ss.stream(ss.read_catalog, path, value="v")
    with mock.patch.object(StoredFile, "open", autospec=True, side_effect=StoredFile.open) as opened:
        assert stars.whole().values.tolist() == list(range(1200))
    assert sum(call.args[0].source == path for call in opened.call_args_list) < 15


@pytest.mark.parametrize(
    ("kind", "kept"), [("zip", 0.7), ("tar", 1536), ("tar", 1600), ("tar", 2100), ("tar gzip", 0.9)]
)
def test_a_truncated_archive_is_refused_wherever_it_is_cut(kind, kept, tmp_path):
    content = pack(tmp_path / "stars", kind, {"a.csv": csv(0, 50), "b.csv": csv(50, 50)}).read_bytes()
    (tmp_path / "stars").write_bytes(content[: kept if kept > 1 else int(kept * len(content))])
    with pytest.raises(ss.InputError, match="stars is truncated"):
        values(tmp_path / "stars")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a.csv": csv(0, 5), "a.csv.gz": gzip.compress(csv(0, 5))}, "both .*a.csv and .*a.csv.gz"),
        ({"README": b"Stars"}, "holds no table"),
        ({"a.csv": csv(0, 5), "b.bin": bytes(range(256))}, "b.bin is in no format"),
    ],
)
@pytest.mark.parametrize("kind", ["folder", "zip", "tar gzip"])
def test_a_doubtful_folder_or_archive_is_refused(kind, members, message, tmp_path):
    with pytest.raises(ss.InputError, match=message):
        values(pack(tmp_path / "stars", kind, members))


def test_an_unfinished_download_in_a_folder_is_named(tmp_path):
    with pytest.warns(ss.SkysmoothWarning, match="b.csv.part is an unfinished download"):
        assert len(values(pack(tmp_path, "folder", {"a.csv": csv(0, 5), "b.csv.part": csv(5, 5)}))) == 5


def test_a_map_that_was_written_into_a_folder_is_no_table(run, tmp_path):
    pack(tmp_path / "stars", "folder", {"a.csv": csv(0, 80)})
    run("map stars --value v --at stars/a.csv -o stars/map.fits")
    assert values(tmp_path / "stars") == list(range(80))


def test_a_workbook_is_told_from_an_archive(tmp_path):
    with pytest.raises(ss.InputError, match="Save the sheet as CSV"):
        values(pack(tmp_path / "stars.xlsx", "zip", {"[Content_Types].xml": b"<Types/>"}))


def test_files_with_different_columns_are_named(tmp_path):
    pack(tmp_path, "folder", {"a.csv": b"ra,dec,v,w\n1,1,1,1\n", "b.csv": b"dec,ra,v,x\n2,2,2,2\n"})
    with pytest.warns(ss.SkysmoothWarning, match="b.csv has other columns than .*a.csv: it lacks w and adds x"):
        assert values(tmp_path) == [1, 2]
    pack(tmp_path, "folder", {"a.csv": b"1,1,1\n", "b.csv": b"7,2,2,2\n"})
    with pytest.raises(ss.InputError, match="b.csv has 4 columns where .*a.csv has 3"):
        ss.read_catalog(tmp_path, lon="col1", lat="col2")
