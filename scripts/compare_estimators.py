"""Maps a cloud by each extinction estimator: prints the manual's figures for Orion A, and draws its picture.

Usage: python scripts/compare_estimators.py CLOUD CONTROL FIGURE
"""

import sys

import numpy as np

import skysmooth as ss


def main(cloud: str, control: str, figure: str) -> None:
    stars, model = ss.read_photometry(cloud), ss.fit_control(ss.read_photometry(control))
    maps = {
        name: ss.extinction_map(stars, model, ss.Gaussian("5arcmin"), estimator=name)
        for name in ("nicer", "xnicer", "likelihood")
    }
    plain = maps["nicer"].data
    print("| estimator | median A_K | its error | peak | correlation with `nicer` | mass where `nicer` > 0.2 |")
    print("|---" * 6 + "|")
    for name, sky in maps.items():
        both = np.isfinite(plain + sky.data)
        mass = ss.cloud_mass(sky, "414pc", both & (plain > 0.2))
        correlation = np.corrcoef(plain[both], sky.data[both])[0, 1]
        print(
            f"| `{name}` | {np.nanmedian(sky.data):.3f} | {np.nanmedian(sky.uncert):.3f} | {np.nanmax(sky.data):.2f} "
            f"| {correlation:.3f} | {mass.mass.value:,.0f} ± {mass.error.value:,.0f} |"
        )
    ss.plot_maps(maps, figure, label="$A_K$ [mag]", limits=(0, 1.2), overwrite=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
