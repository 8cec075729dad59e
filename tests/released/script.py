"""A user's script for release 0.1.0. It is never edited: `numbers.json` is what that release printed for it.

`exact` are sums of weights. `sampled` are measured at random positions or with random rotations.
"""

import contextlib
import io
import json
import sys
import tempfile

import numpy as np
from astropy.coordinates import SkyCoord

import skysmooth as ss
from skysmooth.cli import main


def numbers(data, scratch):
    exact, sampled = {}, {}

    def note(name, sky, noise=exact):
        planes = sky.data.reshape(len(sky.names), -1)
        defined = np.flatnonzero(np.isfinite(planes[0]))
        some = defined[:: len(defined) // 7]
        exact[name] = [*sky.data.shape, len(defined), sky.header["NSOURCES"], *planes[:, some].ravel()]
        noise[f"{name} noise"] = [np.nanmean(sky.t_sigma), np.nanmedian(sky.n_real)]
        sampled[f"{name} kernel"] = [sky.kernel.n_eff, sky.kernel.rms.value, sky.summary()["density"]]
        return sky

    stars, control = (ss.read_photometry(f"{data}/{name}_stars.fits") for name in ("cloud", "control"))
    cloud = note("nicer", ss.extinction_map(stars, control, ss.Gaussian(fwhm="3arcmin")))
    note("nicest", ss.extinction_map(stars, control, nicest=True, clip=3, quantity="AV", law="rieke1985"))
    core = ss.Circle(SkyCoord(210.4, -18.8, unit="deg", frame="galactic"), "6arcmin")
    mass = ss.cloud_mass(cloud, "414pc", core)
    exact["cloud"] = [mass.mass.value, mass.error.value, *ss.region_mean(cloud, core)]
    cloud.write(f"{scratch}/cloud.fits")
    exact["stored"] = list(ss.region_sum(ss.read_map(f"{scratch}/cloud.fits"), core, catalog=ss.nicer(stars, control)))
    exact["covariance"] = list(ss.noise_covariance(cloud, ([30, 30], [40, 41])).ravel())
    sampled["local kernel"] = [ss.kernel_at(cloud, core).rms.value]

    truth = ss.read_catalog(f"{data}/cloud_stars.fits", "AK_TRUE", 0.1, where="Kmag < 14.5")
    for method in ("nearest", "delaunay", "natural", "knn", ss.TopHat("4arcmin")):
        note(str(method), ss.make_map(truth, method, pixel="2arcmin"))
    note("healpix", ss.make_map(truth, neff=20, nside=1024, grid_frame="icrs"))
    note("density", ss.density_map(truth, ss.Gaussian("6arcmin"), pixel="2arcmin"))
    note("model", ss.forward(cloud, lambda at: at.b.deg))

    shapes = ss.read_shapes(f"{data}/cluster_galaxies.fits")
    note("shear", ss.shear_map(shapes, ss.Gaussian("2arcmin")))
    note("aperture", ss.aperture_mass_map(shapes, "4arcmin", filter="schirmer"))
    lens = ss.mass_map(shapes, ss.Gaussian("1.5arcmin"), z_lens=0.3, z_source=1.0, mass_radius="500kpc")
    exact["lens"] = [note("mass", lens, sampled).tables["MASS"]["MASS"][0], lens.tables["PEAKS"]["RA"][0]]
    exact["theory"] = [ss.poisson_kernel(ss.Gaussian(2.0), 0.5).n_eff]

    line = f"map {data}/cloud_stars.fits --value Jmag Kmag --error e_Kmag --fwhm 5arcmin -o {scratch}/two.fits --json"
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main(line.split())
    exact["command"] = [json.loads(printed.getvalue())[key] for key in ("n_sources", "median_noise")]
    return {"exact": exact, "sampled": sampled}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        found = numbers(sys.argv[1], directory)
    print(json.dumps(found, default=float).replace("], ", "],\n"))
