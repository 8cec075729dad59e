"""Galaxy shapes, calibrated and in our sign convention."""

import logging
import re
from typing import Any, Unpack

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.reader import Columns, ReadOptions, load
from skysmooth.catalog.table import RawTable
from skysmooth.errors import InputError, require_positive

log = logging.getLogger("skysmooth")
_PAIRS = (
    "g{} e{} gamma{} shear{} g_{} e_{} gamma_{} shear_{} ellip{} eps{} epsilon{} ellipticity{} e{}_cal "
    "mcal_g{} mcal_g_{}"
)
_WEIGHTS = (
    "weight",
    "w",
    "w_final",
    "wt",
    "wgt",
    "weights",
    "shear_weight",
    "shape_weight",
    "lensfit_weight",
)


def read_shapes(
    source: Any,
    g1: str | None = None,
    g2: str | None = None,
    weight: str | None = None,
    error: str | float | None = None,
    *,
    flip_g1: bool = False,
    flip_g2: bool = False,
    m: str | float | None = None,
    c1: str | float | None = None,
    c2: str | float | None = None,
    distortion: bool = False,
    responsivity: float | None = None,
    redshift: str | None = None,
    **options: Unpack[ReadOptions],
) -> Catalog:
    """Read ellipticities as a catalogue with the two values (g1, g2).

    With north up and east left, g1 > 0 stretches east-west and g2 > 0 north-west to south-east.

    Args:
        source: as for `read_catalog`.
        g1: the first component's column, if not a usual one.
        g2: the second's.
        weight: the weights' column, if not a usual one; "none" for no weights.
        error: the shape noise of one component: a column or a number. Left out, it is measured.
        flip_g1: change the first component's sign.
        flip_g2: change the second's, as for a catalogue with east to the right.
        m: the multiplicative bias: a column or a number. A pixel is Σw(g − c)/Σw(1 + m).
        c1: the additive bias of the first component, in the file's own signs.
        c2: of the second.
        distortion: the columns are (a² − b²)/(a² + b²). Each galaxy's is turned into (a − b)/(a + b).
        responsivity: for distortions, divide by twice this instead.
        redshift: a column of the galaxies' redshifts, which the catalogue keeps as `extra["redshift"]`.
        **options: as for `read_catalog`.
    """
    require_positive(responsivity, "the responsivity")

    def extract(columns: Columns) -> dict[str, Array]:
        names = components(columns.table, g1, g2)
        weights_name = columns.first_of(*_WEIGHTS) if weight is None else None if weight == "none" else weight
        log.info("Shapes: %s, %s; weights: %s.", *names, weights_name or "none")
        columns.chosen.update(
            g1=names[0],
            g2=names[1],
            weight=weights_name or weight,
            error=error,
            flip_g1=flip_g1,
            flip_g2=flip_g2,
        )
        columns.chosen.update(m=m, c1=c1, c2=c2, distortion=distortion, responsivity=responsivity, redshift=redshift)
        if redshift:
            columns.extra["redshift"] = columns.numbers(redshift)
        shears = np.stack([columns.numbers(name) for name in names], axis=1)
        scale = np.ones(len(shears))
        if responsivity is not None:
            scale /= 2 * responsivity
        elif distortion:
            scale /= 1 + np.sqrt(np.maximum(1 - (shears**2).sum(axis=1), 0))
        offsets = np.stack([columns.number_or_column(0.0 if bias is None else bias) for bias in (c1, c2)], axis=1)
        response = 1 + columns.number_or_column(0.0 if m is None else m)
        columns.sieve.drop(~(response > 0), "with no positive response 1 + m")
        response[~(response > 0)] = np.nan
        arrays = {
            "values": (shears * scale[:, None] - offsets)
            * [-1 if flip_g1 else 1, -1 if flip_g2 else 1]
            / response[:, None]
        }
        weights = columns.numbers(weights_name) if weights_name else None
        if error is not None:
            errors = columns.number_or_column(error) * scale
            arrays["errors"] = errors / response
            if weights is None and m is not None:
                weights = np.where(errors > 0, errors, 1.0) ** -2.0
        if weights is not None or m is not None:
            arrays["weights"] = response * (1.0 if weights is None else weights)
        return arrays

    loaded = load(source, options, extract, "read_shapes")
    return Catalog(
        loaded.coords,
        **loaded.arrays,
        names=("gamma1", "gamma2"),
        units=None,
        rows=loaded.rows,
        origin=loaded.origin,
        extra=loaded.extra,
    )


def components(table: RawTable, g1: str | None, g2: str | None) -> tuple[str, str]:
    if g1 and g2:
        return g1, g2
    if g1 or g2:
        raise InputError("give both --g1 and --g2, or neither.")
    for form in _PAIRS.split():
        first, second = table.spellings(form.format(1)), table.spellings(form.format(2))
        if first and second:
            return first[0], second[0]
    pairs = []
    for name in table.columns:
        for pattern, other in (
            (r"(?i)((?:^|_)(?:e|g|gamma|shear)_?)1(?!\d)", r"\g<1>2"),
            (r"(?i)^((?:e|g|gamma|shear)(?:_\w+)?)\[0\]$", r"\1[1]"),
        ):
            twin = re.sub(pattern, other, name, count=1)
            if twin != name and twin in table.columns and not re.search(r"(?i)psf|err|sig|var|bias", name):
                pairs.append((name, twin))
    if len(pairs) != 1:
        found = f"several ({'; '.join(', '.join(pair) for pair in pairs)})" if pairs else "no"
        raise InputError(
            f"{table.label} has {found} ellipticity columns among: {table.listing()}. Name them with --g1 and --g2."
        )
    return pairs[0]
