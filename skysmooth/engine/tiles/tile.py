"""One tile's work: read the sources around it, run the job, and keep the result for a run that resumes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skysmooth.arrays import Array, norms
from skysmooth.engine.census import SourceModel
from skysmooth.engine.job import Job, Piece, Worker
from skysmooth.engine.tiles import checkpoints, pages
from skysmooth.engine.tiles.pages import Store
from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.geometry.slabs import Slabs
from skysmooth.interpolators.sources import Sources, build_index
from skysmooth.interpolators.window import Window


@dataclass(frozen=True, eq=False)
class Watch:
    """Some positions, such as where the kernel will be measured, and how far around them their sources lie."""

    probes: NeighborIndex
    radius: float

    def near(self, records: Array) -> Array:
        positions = records[:, : self.probes.positions.shape[1]]
        return records.compress(self.probes.any_within(positions, self.radius), axis=0)

    def pages_near(self, store: Store, numbers: Array) -> Array:
        space, (low, high) = self.probes.space, np.hsplit(store.boxes[numbers], 2)
        chords = space.chord(self.probes.nearest((low + high) / 2)[1])
        return numbers[chords <= space.chord(self.radius) + 0.501 * norms(high - low)]


@dataclass(frozen=True, eq=False)
class Shared:
    """What every tile of a pass needs. It reads `margin` around its targets, which holds some `in_margin` sources."""

    job: Job
    store: Store
    model: SourceModel
    margin: float
    in_margin: float
    watch: Watch | None = None

    def sources(self, records: Array) -> Sources:
        # A far source changes no certified row, and spares every method the case of no sources at all.
        records, method = records if len(records) else self.store.read([0])[:1], self.job.method
        has_ties = not isinstance(method, Window) or method.properties.exact
        sources = self.model.sources(**self.store.arrays(records, has_ties=has_ties))
        build_index(sources, 1, any_order=True)
        return sources


@dataclass(frozen=True, eq=False)
class Tile:
    """Its targets lie well inside `slabs`. Of the `pages` that it reads, it searches the `watched` for the `Watch`."""

    path: Path
    pixels: Array
    targets: Array
    groups: Array
    slabs: Slabs
    pages: Array
    watched: Array


@dataclass(frozen=True, eq=False)
class Result:
    """`pending` pixels may depend on sources beyond the margin. `near` indexes the watched sources' pages."""

    pieces: list[Piece]
    pending: Array
    near: dict[str, Array]


def run_tile(shared: Shared, tile: Tile) -> Result:
    if tile.path.exists():
        return _load(tile.path)
    store, pieces, pending, near = shared.store, list[Piece](), tile.pixels[:0], {}
    wanted = np.isfinite(tile.targets[:, 0])
    if shared.job.footprint is not None:
        wanted[wanted] = shared.job.footprint.admits(tile.targets[wanted])
    around = _around(shared, tile, tile.targets[wanted])
    needed = around.pages_near(store, tile.pages) if around else tile.pages
    records, watched = _read(shared, tile, np.union1d(needed, tile.watched) if wanted.any() else tile.watched)
    if len(watched):
        with checkpoints.writing(tile.path.with_suffix(".rows")) as file:
            near = pages.write_pages(watched, store.template.space, file)
    if wanted.any():
        sources = shared.sources(around.near(records) if around else records)
        del records
        worker = Worker(shared.job, sources, shared.margin)
        pieces, pending = worker.run(tile.pixels[wanted], tile.targets[wanted], tile.groups[wanted])
    _save(tile.path, result := Result(pieces, pending, near))
    return result


def _around(shared: Shared, tile: Tile, targets: Array) -> Watch | None:
    """If the targets lie far apart, as probes do, most of the tile is of no use to them."""
    is_sparse = 0 < len(targets) * shared.in_margin < shared.store.pages[tile.pages, 2].sum() / 4
    return Watch(NeighborIndex(targets, shared.model.space), 1.001 * shared.margin) if is_sparse else None


def _read(shared: Shared, tile: Tile, numbers: Array) -> tuple[Array, Array]:
    """Of those pages, the records between the tile's slabs, and the watched ones."""
    store, watch = shared.store, shared.watch
    own, waiting, watched = store.room_for(numbers, tile.slabs), store.room_for(tile.watched), [store.read([])]
    is_watched = np.zeros(len(store.pages), bool)
    is_watched[tile.watched] = True
    for file in store.mapped(numbers):
        own.add(file)
        waiting.add(file, is_watched[file.numbers])
        if watch and waiting.count >= pages.CACHED:
            watched.append(watch.near(waiting.taken()))
    return own.taken(), np.concatenate([*watched, watch.near(waiting.taken())] if watch else watched)


def _save(path: Path, result: Result) -> None:
    arrays = {"pending": result.pending} | {f"near/{name}": values for name, values in result.near.items()}
    for i, piece in enumerate(result.pieces):
        arrays[f"{i}/pixels"] = piece.pixels
        arrays |= {
            f"{i}/{part}/{name}": own for part in ("layers", "entries") for name, own in vars(piece)[part].items()
        }
    checkpoints.save(path, arrays, len(result.pieces))


def _load(path: Path) -> Result:
    arrays, count = checkpoints.load(path)

    def under(prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

    pieces = [Piece(arrays[f"{i}/pixels"], under(f"{i}/layers/"), under(f"{i}/entries/")) for i in range(count)]
    return Result(pieces, arrays["pending"], under("near/"))
