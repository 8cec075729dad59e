"""Steps that turn a map into another, such as shear into convergence."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from skysmooth.errors import InputError
from skysmooth.maps.fits import cards
from skysmooth.maps.plan import Plan
from skysmooth.maps.skymap import SkyMap
from skysmooth.records import from_plain, to_plain


class Stage(ABC):
    """A frozen, recordable dataclass of the step's parameters."""

    keeps_kernel: ClassVar[bool] = True  # whether the smoothing's kernel is still the result's

    @abstractmethod
    def apply(self, sky: SkyMap, plan: Plan) -> SkyMap:
        """The new map, with its own names, noise and kernel. `plan` made the first map, and can weigh other values."""

    def __call__(self, sky: SkyMap, plan: Plan) -> SkyMap:
        """Apply the step, and bring the recipe and the cards up to date."""
        if not (self.keeps_kernel or sky.recipe.has_kernel):
            raise InputError("this kind of map needs the smoothing's kernel. Leave out --no-kernel (kernel=False).")
        made = self.apply(replace(sky, header=sky.header.copy()), plan)
        t_sigma = np.nanmean(made.t_sigma.reshape(len(made.names), -1), axis=1)
        cards.put_measured(made.header, made.names, made.units, made.kernel, t_sigma)
        return replace(made, recipe=replace(made.recipe, stages=(*made.recipe.stages, from_plain(to_plain(self)))))
