"""From ellipticities to shear, convergence, aperture mass and peaks."""
