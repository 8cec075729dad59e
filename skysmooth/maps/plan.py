"""A catalogue taken in and every choice made: a recipe, with what can run it."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import Any, TypeVar

from skysmooth.catalog.catalog import Catalog, Origin
from skysmooth.catalog.sample import SAMPLE_SIZE
from skysmooth.catalog.stream import Stream
from skysmooth.engine.census import CensusOptions
from skysmooth.engine.estimator import Estimator
from skysmooth.engine.in_memory import MemoryRunner
from skysmooth.engine.memory import Resources
from skysmooth.engine.runner import Runner
from skysmooth.engine.start import running
from skysmooth.engine.weighing import Weighing
from skysmooth.errors import InputError
from skysmooth.geometry.footprint import MaskFootprint
from skysmooth.geometry.frames import frame_name, given_frame_name, require_same_space
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.grids.image import Image, as_image
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.registry import flag
from skysmooth.maps.choices import check_limits, choose_grid, choose_method, warn_of_unused_sources
from skysmooth.maps.fits.grid import read_grid
from skysmooth.maps.options import CommonOptions, MethodLike, check_options, resources_of
from skysmooth.maps.recipe import MethodRecord, Recipe, mask_record
from skysmooth.records import from_plain, to_plain

Thing = TypeVar("Thing")


@dataclass(frozen=True)
class Request:
    """What is asked, before the catalogue is seen. `Recipe` describes the fields."""

    kind: str
    method: MethodLike
    grid: Grid | str | PathLike[str] | None
    options: CommonOptions
    estimator: Estimator = field(default_factory=Estimator)
    settings: Mapping[str, Any] = field(default_factory=dict)
    conversion: Callable[[Any], Catalog] | None = None
    other_inputs: Mapping[str, Origin] = field(default_factory=dict)


@dataclass(frozen=True)
class Kept:
    """What a fresh map keeps so that it can answer questions, and its file does not. `weighing` saves time."""

    catalog: Catalog | Stream[Catalog] | None
    census: CensusOptions
    method: Interpolator | None
    resources: Resources
    weighing: Weighing | None = None
    rows: Any = None  # as the reader gave them, if they are in memory

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        catalog = self.catalog if isinstance(self.catalog, Catalog) else _if_it_pickles(self.catalog)
        return Kept, (catalog, self.census, _if_it_pickles(self.method), self.resources)


class Plan(Weighing):
    def __init__(self, runner: Runner, request: Request, estimator: Estimator, kept: Kept) -> None:
        census, options = runner.census, request.options
        grid, assumed = read_grid(request.grid) if isinstance(request.grid, str | PathLike) else (request.grid, ())
        method = choose_method(request.method, census, grid, options)
        super().__init__(runner, method, meshes_footprint=estimator.needs_footprint)
        estimator.check(self.method)
        self.estimator = estimator
        self.grid = choose_grid(grid, self, options)
        check_limits(self.method, self.grid, census, self.resources.bytes, of_shapes=estimator.pools_noise)
        warn_of_unused_sources(self.method, self.grid, census)
        self._kept = replace(
            kept, method=self.method, census=replace(kept.census, sample_size=census.sample_size or SAMPLE_SIZE)
        )
        asked: dict[str, Any] = {name: options.get(name) for name in ("neff", "pixel", "nside", "projection")}
        asked["grid_frame"] = given_frame_name(options.get("grid_frame"))
        recipe = Recipe(
            kind=request.kind,
            origin=census.sample.origin,
            count=census.count,
            digest=f"{census.digest:016x}",
            frame=None if self.frame is None else frame_name(self.frame),
            errors=estimator.errors or ("estimated" if census.sample.errors is None else "column"),
            method=MethodRecord.of(self.method),
            estimator=estimator,
            grid=repr(self.grid),
            asked={name: value for name, value in asked.items() if value is not None},
            settings={name: value for name, value in request.settings.items() if value is not None},
            conversion=request.conversion,
            other_inputs=request.other_inputs,
            mask_options=_mask_options(options),
            has_kernel=options.get("kernel", True),
            assumptions=(*assumed, *(census.mask.assumptions if census.mask else ())),
            seed=census.seed,
            sample_size=census.sample_size,
        )
        # As a file would return it, so that a fresh map and a stored one cannot differ.
        recipe = replace(from_plain(to_plain(recipe)), mask=mask_record(options.get("mask"), census.mask))
        self.recipe: Recipe = recipe.with_fingerprints()

    @property
    def kept(self) -> Kept:
        """Made on request: a plan that held itself would outlive its map, until the next garbage collection."""
        return replace(self._kept, weighing=self if isinstance(self.runner, MemoryRunner) else None)


@contextmanager
def planned(catalog: Any, request: Request) -> Iterator[Plan]:
    """Take the catalogue in and settle the method and the grid. A tiled run's files last until the block ends."""
    options = request.options
    check_options(options)
    estimator = request.estimator.with_tpoisson() if options.get("tpoisson") else request.estimator
    mask = mask_image(options.get("mask"), _mask_options(options))
    census = CensusOptions(
        mask, options.get("seed", 0), estimator.pools_noise, estimator.mapped_columns, options.get("sample_size")
    )
    resources = resources_of(options)
    rows = resources.held(catalog)
    catalog = unmasked(converted(rows, request.conversion), mask, options)
    # Questions about a catalogue that is in memory already need no limit of their own.
    later = replace(resources, client=None) if isinstance(catalog, Stream) else Resources(resources.threads)
    kept = Kept(catalog, census, None, later, rows=None if isinstance(rows, Stream) else rows)
    with running(catalog, census, resources) as runner:
        yield Plan(runner, request, estimator, kept)


def mask_image(mask: Any, options: Mapping[str, Any]) -> Image | None:
    if mask is None and options:
        raise InputError(
            f"{flag(next(iter(options)))} describes a mask, and none is given. Add --mask, or leave it out."
        )
    reading = {name[5:]: value for name, value in options.items() if name.startswith("mask_")}
    return None if mask is None else as_image(mask, **reading)


def _mask_options(options: CommonOptions) -> dict[str, Any]:
    frame, column = options.get("mask_frame"), options.get("mask_column")
    given = {"mask_frame": given_frame_name(frame), "mask_column": column}
    given["drop_masked"] = options.get("drop_masked") or None
    return {name: value for name, value in given.items() if value is not None}


def converted(rows: Any, conversion: Callable[[Any], Catalog] | None) -> Catalog | Stream[Catalog]:
    return rows if conversion is None else rows.then(conversion) if isinstance(rows, Stream) else conversion(rows)


def unmasked(
    catalog: Catalog | Stream[Catalog], mask: Image | None, options: Mapping[str, Any]
) -> Catalog | Stream[Catalog]:
    """Without the sources outside the mask, if the options ask for that."""
    return converted(catalog, partial(_inside, mask) if mask is not None and options.get("drop_masked") else None)


def _inside(mask: Image, part: Catalog) -> Catalog:
    require_same_space(mask.grid.space, part.space, "the mask")
    kept = part.subset(MaskFootprint(mask, part.frame).contains(part.positions), "outside the mask")
    return kept._with(origin=replace(kept.origin, reader=part.origin.reader))  # the recipe selects them again


def _if_it_pickles(thing: Thing) -> Thing | None:
    try:
        pickle.dumps(thing)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return thing
