"""Pipes, and compressed files that must be read out of order, wait on disk once they are large."""

import gzip
import os
import pickle
import tempfile
import threading

import numpy as np
import pyarrow as pa
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import skysmooth as ss
from skysmooth.tables import on_disk
from skysmooth.tables.arrow import text_to_arrow


@pytest.fixture
def spare_disk(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(on_disk, "MOST_HELD", 1000)
    return folder


def saved(tmp_path, rng, ending):
    table = Table({"ra": rng.uniform(10, 11, 500), "dec": rng.uniform(0, 1, 500), "v": rng.normal(size=500)})
    table.write(path := tmp_path / f"stars.{ending}", **({"path": "stars"} if ending == "hdf5" else {}))
    return table, path.read_bytes()


@pytest.mark.parametrize("ending", ["parquet", "hdf5"])
def test_a_compressed_file_is_unpacked_onto_the_disk_and_leaves_nothing_there(ending, tmp_path, rng, spare_disk):
    table, content = saved(tmp_path, rng, ending)
    (packed := tmp_path / f"stars.{ending}.gz").write_bytes(gzip.compress(content))
    parts = ss.stream(ss.read_catalog, packed, value="v", part_rows=200).parts()
    values = [next(parts).values]
    assert [path.read_bytes() for path in spare_disk.glob("*/*")] == [content]
    values += [part.values for part in parts]
    assert np.array_equal(np.concatenate(values), table["v"])
    assert not list(spare_disk.iterdir())


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it needs a named pipe")
@pytest.mark.parametrize("ending", ["csv", "fits", "parquet"])
def test_a_pipe_waits_on_the_disk_and_travels_to_a_worker_as_its_bytes(ending, tmp_path, rng, spare_disk):
    table, content = saved(tmp_path, rng, ending)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(content,)).start()
    stream = ss.stream(ss.read_catalog, pipe, value="v")
    assert content in [path.read_bytes() for path in spare_disk.glob("*/*")]
    assert np.array_equal(stream.whole().values, table["v"])
    sent = pickle.dumps(stream)
    for path in spare_disk.glob("*/*"):
        path.unlink()
    assert np.array_equal(pickle.loads(sent).whole().values, table["v"])


@given(st.lists(st.tuples(st.text("ab 1", max_size=5) | st.text("a\0é", max_size=3), st.booleans())))
def test_text_goes_to_arrow_as_arrow_itself_takes_it(cells):
    words, missing = np.array([word for word, _ in cells], str)[::-1], np.array([gap for _, gap in cells], bool)
    assert text_to_arrow(words, missing).equals(pa.array(words, pa.string(), mask=missing))
