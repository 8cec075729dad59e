"""Arrow's columns as masked arrays and back, with integers exact and nulls kept."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def from_arrow(column: pa.Array) -> np.ma.MaskedArray:
    """Lists become a second axis, masked beyond the end of the shorter ones."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return from_arrow(column.storage)
    if pa.types.is_dictionary(kind):
        return from_arrow(column.dictionary_decode())
    if pa.types.is_decimal(kind):
        return from_arrow(_from_decimal(column))
    if pa.types.is_null(kind):
        return np.ma.array(np.zeros(len(column)), mask=True)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return _from_lists(column)
    if not column.null_count:
        return np.ma.array(column.to_numpy(zero_copy_only=False))
    missing = column.is_null().to_numpy(zero_copy_only=False)
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):  # which numpy could hold only as floats or objects
        column = column.fill_null(pa.scalar(0).cast(kind))
    return np.ma.array(column.to_numpy(zero_copy_only=False), mask=missing)


def to_arrow(column: np.ma.MaskedArray) -> pa.Array:
    """Further axes become lists, all of one length."""
    flat, missing = column.data.ravel(), np.ma.getmaskarray(column).ravel()
    if flat.dtype.kind != "O":
        flat = flat.astype(flat.dtype.newbyteorder("="), copy=False)
    array = text_to_arrow(flat, missing) if flat.dtype.kind == "U" else pa.array(flat, mask=missing)
    if isinstance(array, pa.ChunkedArray):  # as long columns of text are
        array = array.combine_chunks()
    for width in reversed(column.shape[1:]):
        array = pa.ListArray.from_arrays(np.arange(0, len(array) + 1, width, dtype=np.int32), array)
    return array


def text_to_arrow(cells: np.ndarray, missing: np.ndarray | None = None) -> pa.Array | pa.ChunkedArray:
    """`pyarrow.array`, which takes text a cell at a time and holds the GIL. ASCII needs neither."""
    if cells.dtype.kind == "U" and cells.dtype.isnative and 0 < cells.nbytes < 2**31:
        codes, lengths = np.ascontiguousarray(cells).view(np.uint32), np.strings.str_len(cells)
        if codes.max() < 128 and len(letters := (narrow := codes.astype(np.uint8))[narrow != 0]) == lengths.sum():
            edges = np.zeros(len(cells) + 1, np.int32)
            np.cumsum(lengths, out=edges[1:])
            present = None if missing is None else owned_by_arrow(np.packbits(~missing, bitorder="little"))
            return pa.StringArray.from_buffers(len(cells), owned_by_arrow(edges), owned_by_arrow(letters), present)
    return pa.array(cells, pa.string(), mask=missing)


def edges_and_bytes(text: pa.StringArray) -> tuple[np.ndarray, np.ndarray]:
    """Of one cell or more, with no copy: where each starts and the last ends, and the bytes that those count."""
    _, offsets, codes = text.buffers()
    return np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset), np.frombuffer(codes, np.uint8)


def owned_by_arrow(array: np.ndarray) -> pa.Buffer:
    """A copy. Arrow's threads must own no Python object as the interpreter ends."""
    buffer = pa.allocate_buffer(array.nbytes)
    np.frombuffer(buffer, array.dtype)[:] = array
    return buffer


def _from_decimal(column: pa.Array) -> pa.Array:
    """Databases export identifiers as decimals with no fraction."""
    digits = column.cast(pa.string())
    if column.type.scale:
        return digits.cast(pa.float64())
    for kind in (pa.int64(), pa.uint64()):
        try:
            return digits.cast(kind)
        except pa.ArrowInvalid:
            continue
    return digits


def _from_lists(column: pa.Array) -> np.ma.MaskedArray:
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    values = from_arrow(column.flatten())
    present = np.arange(lengths.max(initial=1)) < lengths[:, None]
    padded = np.ma.array(np.zeros(present.shape + values.shape[1:], values.dtype), mask=True)
    padded[present] = values
    return padded
