"""Times the extinction estimators, beside scikit-learn's mixtures and NICER. Prints a Markdown table.

The times are the processor's, on one thread. The stars are simulated: a deep field with galaxies. scikit-learn knows
neither errors nor missing bands, so it gets the stars that have every band; it chooses its components by the same
criterion, and finds each star's mean and variance from the mixture's density at steps along the reddening vector.
"""

import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import skysmooth as ss

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from dusty_surveys import LAW, deep_field

# About each star's rough estimate, and as close as the narrowest component, 0.03 mag, allows.
STEPS = np.arange(-1, 1.01, 0.04)


def timed(work: Callable[[], object]) -> tuple[float, object]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def complete(stars: ss.Photometry) -> np.ndarray:
    return stars.colors[np.isfinite(stars.colors).all(axis=1)]


def peer_fit(control: ss.Photometry) -> GaussianMixture:
    colors, fits, scores = complete(control), [], []
    while len(fits) < 3 or np.argmin(scores) > len(fits) - 3:
        fits.append(GaussianMixture(len(fits) + 1, random_state=0).fit(colors))
        scores.append(fits[-1].bic(colors))
    return fits[np.argmin(scores)]


def peer_stars(mixture: GaussianMixture, stars: ss.Photometry) -> tuple[np.ndarray, np.ndarray]:
    reddening, colors = -np.diff(LAW), complete(stars)
    rough = (colors - mixture.weights_ @ mixture.means_) @ reddening / (reddening @ reddening)
    sums = np.full((3, len(colors)), 1e-300)
    for step in STEPS:
        density = np.exp(mixture.score_samples(colors - np.outer(rough + step, reddening)))
        sums += step ** np.arange(3)[:, None] * density
    return rough + sums[1] / sums[0], sums[2] / sums[0] - (sums[1] / sums[0]) ** 2


def row(case: str, ours: float, peer: str, theirs: float) -> None:
    print(f"| {case} | {ours:.2f} s | {peer} | {theirs:.2f} s | {theirs / ours:.2f} |", flush=True)


def main() -> None:
    logging.disable(logging.WARNING)
    control, stars, few = deep_field(30_000, 1), deep_field(1_450_000, 2), deep_field(3000, 3)
    for name in ("nicer", "likelihood"):  # so that compiling and importing are not timed
        ss.extinction_map(few, few, ss.Gaussian("3arcmin"), estimator=name)
    print("| case | skysmooth | beside | its time | its time over ours |\n|---|---|---|---|---|")
    (fit, model), (their_fit, mixture) = timed(lambda: ss.fit_control(control)), timed(lambda: peer_fit(control))
    row(f"fit to {len(control):,} control stars", fit, "scikit-learn", their_fit)
    each, their_each = (
        timed(lambda: ss.nicer(stars, model, estimator="xnicer")),
        timed(lambda: peer_stars(mixture, stars)),
    )
    row(f"{len(stars):,} stars' extinctions", each[0], "scikit-learn", their_each[0])
    row("both", fit + each[0], "scikit-learn", their_fit + their_each[0])
    window = ss.Gaussian("0.25arcmin")
    plain, *others = (
        timed(lambda name=name: ss.extinction_map(stars, model, window, estimator=name, threads=1))
        for name in ("nicer", "xnicer", "likelihood")
    )
    for name, (seconds, sky) in zip(("xnicer", "likelihood"), others, strict=True):
        row(f"their map by `{name}`, {sky.data.size:,} pixels", seconds, "our NICER map", plain[0])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
