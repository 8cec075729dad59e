"""The extinction law, as the data show it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.sample import SAMPLE_SIZE, in_sample
from skysmooth.catalog.stream import Stream
from skysmooth.errors import InputError, holding_warnings, warn
from skysmooth.extinction.laws import FITTED, Law, choose_law, standard_law
from skysmooth.extinction.passbands import usual_name
from skysmooth.extinction.photometry import Photometry
from skysmooth.geometry.frames import locate
from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.parallel import in_threads, reading_threads, slices
from skysmooth.statistics.estimate import Estimate

PATCH_STARS = 16
FEWEST_PATCHES = 8
CROWD_STARS, CROWDED = 24, 3.0  # a cluster: where so many neighbours stand this many times as dense as is usual
OUTSKIRTS = 0.5  # a cluster goes on past its crowded core, for this share of the usual reach of those neighbours
PROBE_STEP = 6  # crowds are looked for around every sixth star
MANY_STARS = 2**18  # from here on, the quicker tree repays its compiling
BRIGHT_SHARE = 0.5
STRAY, LAW_SPREAD = 3.0, 0.05  # a star strays so many σ from the reddening line, which may itself bend by this much
DETECTED = 5.0  # standard errors by which the stars must show dust at all
TELLING = 0.15  # a ratio with a larger relative error shows too little dust
TOLERANCE = 0.12  # a law misses the data by this share, and by 3σ


def sample_of(photometry: Photometry | Stream[Photometry]) -> Photometry:
    """Up to about a million of the stars: the same ones, however the catalogue is cut into parts."""
    kept, count, thinned_at = [], 0, SAMPLE_SIZE
    for part in photometry.parts() if isinstance(photometry, Stream) else [photometry]:
        count += len(part)
        kept += _thinned([part], count)
        if count > 1.5 * thinned_at:
            kept, thinned_at = _thinned(kept, count), count
    first, *others = _thinned(kept, count)
    return first._joined(others) if others else first


def _thinned(parts: list[Photometry], count: int) -> list[Photometry]:
    if count <= SAMPLE_SIZE:
        return parts
    return [part._take(np.flatnonzero(in_sample(part.rows, count))) for part in parts]


def color_excess_ratios(photometry: Photometry) -> dict[str, Estimate]:
    """Each colour's excess over the last one's, such as E(J−H)/E(H−K), to check a law against.

    Neighbouring stars share their dust but neither their intrinsic colours nor their errors. So the covariance
    of one star's colour with its neighbours' is the dust's alone, and no control field is needed. Three kinds of
    star are left out, whose own colours go with the dust: those in a cluster, those far off the reddening line, and the
    fainter half, which the survey's limits select by colour. The errors are from leaving out parts of the field in
    turn.

    Args:
        photometry: The stars of a dusty field, from `read_photometry`.

    Returns:
        Each ratio and its error, by a name such as "E(J−H)/E(H−K)".

    Raises:
        InputError: If there are fewer than three bands, or fewer than 128 stars that have them all.

    Examples:
        >>> ratio = ss.color_excess_ratios(ss.read_photometry("data/cloud_stars.fits"))["E(J−H)/E(H−K)"]
        >>> print(f"{ratio.value:.2f} ± {ratio.error:.2f}")
        1.72 ± 0.03
    """
    names, parts = photometry.color_names, _excesses(photometry)
    last = np.eye(len(names))[-1]
    return {
        f"E({name})/E({names[-1]})": _ratio(parts, own, last)
        for name, own in zip(names[:-1], np.eye(len(names)), strict=False)
    }


def law_for(
    stars: Photometry | Stream[Photometry], law: str | Law | None, coefficients: Sequence[float] | None,
    rv: float | None = None, av_ratio: float | None = None,
) -> Law:  # fmt: skip
    """The law that the options ask for, which for "fit" is measured on these stars."""
    if isinstance(law, Law):
        return law
    bands = (stars.first() if isinstance(stars, Stream) else stars).bands
    if law == FITTED and coefficients is None:
        coefficients = _fitted_coefficients(sample_of(stars), rv)
    return choose_law(bands, law, coefficients, rv, av_ratio)


def checked_ratio(stars: Photometry, law: Law) -> tuple[str, Estimate] | None:
    """The first colour's excess over the last's, if there is one. Warns if the law misses the data in any colour."""
    try:
        parts = _excesses(stars)
    except InputError:
        return None
    dust = parts.sum(axis=1)
    noise = 1.4826 * np.median(np.abs(dust - np.median(dust))) * len(dust) ** 0.5
    names, reddening, each = stars.color_names, -np.diff(law.coefficients), np.eye(len(stars.bands) - 1)
    # The last colour is the usual measure of the others, unless dust hardly changes it.
    base = len(names) - 1 if abs(reddening[-1]) >= 0.1 * np.abs(reddening).max() else int(np.abs(reddening).argmax())
    misses = []
    for index in np.flatnonzero(np.arange(len(names)) != base):
        found, lawful = _ratio(parts, each[index], each[base]), reddening[index] / reddening[base]
        scale = max(abs(lawful), 1.0)
        if found.error < TELLING * scale and abs(found.value - lawful) > max(3 * found.error, TOLERANCE * scale):
            ratio = f"E({names[index]})/E({names[base]})"
            misses.append(f"{ratio} is {found.value:.2f} ± {found.error:.2f}, where the law has {lawful:.2f}")
    if misses and dust.sum() > DETECTED * noise:  # a ratio of two noises can look precise
        warn(
            f"the law misses the data: {'; '.join(misses)}. The map's scale then depends on which bands a star has. "
            "Try --law fit, and look at --diagnostics."
        )
    return (f"E({names[0]})/E({names[-1]})", _ratio(parts, each[0], each[-1])) if reddening[-1] else None


def _fitted_coefficients(stars: Photometry, rv: float | None) -> list[float]:
    """Colours tell only differences. So two bands keep the default law's extinctions: H and K, or the outer two."""
    usual = [usual_name(band) for band in stars.bands]
    with holding_warnings():  # the law that is made from these gives them
        standard = standard_law(stars.bands, rv).coefficients
    blue, red = (usual.index("H"), usual.index("K")) if {"H", "K"} <= set(usual) else (0, len(usual) - 1)
    to_last = np.triu(np.ones((len(usual), len(usual) - 1)))  # the colours that add up to each band minus the last
    parts = _excesses(stars)
    ratios = [_ratio(parts, own - to_last[red], to_last[blue] - to_last[red]) for own in to_last]
    if not all(ratio.error < TELLING / 2 * max(abs(ratio.value), 1) for ratio in ratios):
        raise InputError("these stars show too little dust to measure a law from. Name a law, or give a dustier field.")
    return [round(standard[red] + ratio.value * (standard[blue] - standard[red]), 4) for ratio in ratios]


def _ratio(parts: Array, above: Array, below: Array) -> Estimate:
    """Of two sums of colours' excesses, with its jackknife error."""
    whole = parts.sum(axis=0)
    with np.errstate(all="ignore"):
        without = ((whole - parts) @ above) / ((whole - parts) @ below)
        return Estimate(float(whole @ above / (whole @ below)), float(without.std() * (len(parts) - 1) ** 0.5))


def _excesses(stars: Photometry) -> Array:
    """(parts of the field, colours): each colour's covariance with the neighbours' reddening, up to one factor."""
    usable = np.asarray(np.isfinite(stars.magnitudes).all(axis=1))
    if len(stars.bands) < 3 or usable.sum() < PATCH_STARS * FEWEST_PATCHES:
        raise InputError(
            f"a colour-excess ratio needs three bands, and {PATCH_STARS * FEWEST_PATCHES} stars that have them all."
        )
    patches = stars.patches(usable & ~_crowded(stars, usable), PATCH_STARS)
    colors, reddest = stars.colors[patches], stars.magnitudes[patches, -1]
    own = colors.sum(axis=2)
    dust = (own.sum(axis=1, keepdims=True) - own) / (PATCH_STARS - 1)  # without the star's own colour or error
    kept = bright = reddest <= np.quantile(reddest, BRIGHT_SHARE)
    for _ in range(4):
        centered, excess = colors - colors[kept].mean(axis=0), dust - dust[kept].mean()
        products = (centered * (excess * kept)[..., None]).sum(axis=1)
        kept = bright & ~_strays(centered, products.sum(axis=0), bright)
    return np.array([part.sum(axis=0) for part in np.array_split(products, min(len(products), 100))])


def _crowded(stars: Photometry, usable: Array) -> Array:
    """Dust only thins the stars, so a crowd is a cluster: among all stars or, if it is near, among the bright ones."""
    space, _, positions = locate(stars.coords)
    brightest = stars.magnitudes[:, -1] <= np.quantile(stars.magnitudes[usable, -1], 0.25)
    crowded, probes = np.zeros(len(positions), bool), positions[usable][::PROBE_STEP]
    parts = [probes[part] for part in slices(len(probes), 2**12)]
    for among in (positions[brightest], positions):
        index = NeighborIndex(among, space, any_order=len(among) > MANY_STARS)
        reach_of = partial(index.kth_distance, k=CROWD_STARS + 1)
        reach = np.concatenate(list(in_threads(reach_of, parts, reading_threads.get())))
        usual = np.median(reach)
        if (core := CROWDED * reach**space.dim < usual**space.dim).any():
            crowded |= NeighborIndex(probes[core], space).nearest(positions)[1] <= OUTSKIRTS * usual
    return crowded


def _strays(colors: Array, direction: Array, among: Array) -> Array:
    """Stars far from the line along which dust moves the colours, such as young ones with discs."""
    if not direction.any():
        return np.zeros(among.shape, bool)
    direction = direction / np.linalg.norm(direction)
    along = colors @ direction
    across = colors - along[..., None] * direction
    offsets = np.linalg.norm(across - np.median(across[among], axis=0), axis=-1)
    spread = 1.4826 * np.median(offsets[among])
    return offsets > STRAY * np.hypot(spread, LAW_SPREAD * along)
