"""Takes a catalogue in, once, and gives back what runs jobs on it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.stream import Stream
from skysmooth.engine import pages
from skysmooth.engine.census import Census, CensusOptions
from skysmooth.engine.checkpoints import workspace
from skysmooth.engine.executor import Executor
from skysmooth.engine.in_memory import MemoryRunner
from skysmooth.engine.memory import Resources, return_freed_memory
from skysmooth.engine.reading import key_of
from skysmooth.engine.runner import Runner
from skysmooth.engine.tiled import TiledRunner
from skysmooth.errors import InputError

log = logging.getLogger("skysmooth")


@contextmanager
def running(catalog: Catalog | Stream[Catalog], options: CensusOptions, resources: Resources) -> Iterator[Runner]:
    """In memory if it fits, and else in tiles, whose files last until the block ends."""
    catalog = resources.held(catalog)
    if not isinstance(catalog, Catalog | Stream):
        raise InputError(f"a {type(catalog).__name__} is not a catalogue. Read it with read_catalog first.")
    if isinstance(catalog, Catalog) and resources.holds(len(catalog), len(catalog.names)):
        yield MemoryRunner(catalog, options, resources)
        return
    with ExitStack() as stack:
        stream = pages.as_stream(catalog)
        directory = stack.enter_context(workspace(resources.work_dir, key_of(stream)))
        executor = Executor(resources, stack)
        if resources.work_dir:
            log.info("Working in tiles. If this is interrupted, run it again: it resumes from %s.", resources.work_dir)
        store = pages.spill(stream, directory, executor)
        return_freed_memory()
        census = Census(store.sample(executor), store.count, store.digest, options, resources.threads)
        yield TiledRunner(store, census, executor, resources)
    return_freed_memory()
