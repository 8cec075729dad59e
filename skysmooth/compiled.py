"""The one way that hot loops are compiled."""

import gc
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import intrinsic

log = logging.getLogger("skysmooth")
Function = TypeVar("Function", bound=Callable[..., Any])
when_missing: list[Callable[[str], None]] = []  # each is told the name of a loop that is not in the cache
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
with suppress(ImportError):  # this switch is private to numba, and loops are only slower without it
    from numba.core.cpu import CPUTargetOptions

    _OPTIONS |= {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def compiled(function: Function) -> Function:
    """Compile a loop that releases the GIL and allocates nothing: the caller hands it every array.

    Reference counting is off, because threads that share a tree would contend for its counters.
    """
    try:
        loop: Any = _jit(function, nogil=True, cache=True)
    except RuntimeError:  # neither the install nor the home directory can hold a cache
        return _jit(function, nogil=True)
    if hasattr(getattr(loop, "_cache", None), "_load_overload"):  # private too, and loading is only slower without it
        loop._cache = _QuickCache(function)
    return cast(Function, loop)


class _QuickCache(caching.FunctionCache):
    """numba's own first imports all that it can compile, and scipy with it. A finished loop needs only its runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)
        with suppress(OSError):
            if found := self._load_overload(sig, target_context):
                return found
        for listener in when_missing:
            listener(f"{self._py_func.__module__}.{self._py_func.__name__}")
        return super().load_overload(sig, target_context)


def helper(function: Function) -> Function:
    """Compile a function that only compiled loops call. Without a Python entry point it builds far sooner."""
    return _jit(function, no_cpython_wrapper=True)


def summing(function: Function) -> Function:
    """A helper whose sums may be reordered, so that they use vector instructions."""
    return _jit(function, no_cpython_wrapper=True, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Function) -> Function:
    """A small helper whose call would cost more than its work."""
    return _jit(function, no_cpython_wrapper=True, forceinline=True)


def _prefetch(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        from llvmlite import ir
        from numba.core import cgutils

        held = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(held.strides, 0))
        address, word = cgutils.pointer_add(builder, held.data, offset, cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        fetch = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(fetch, [address, word(0), word(3), word(1)])  # to read, kept close, data

    return numba.void(array, numba.int64), generate


AHEAD = 48  # entries between asking for a row and using it
# In a compiled loop, starts to fetch an array's row. Sources keep the user's order, so neighbours lie far apart.
prefetch = cast(Callable[[Any, Any], None], intrinsic(_prefetch))


def _jit(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


class _FirstRun(event.Listener):
    """Says that our loops are being compiled, and meanwhile pauses the garbage collector, which would slow that."""

    announced = False
    pausing: Any = None  # the loop for which it is paused. Only one thread compiles at a time.

    def on_start(self, started: Any) -> None:
        loop = started.data.get("dispatcher")
        if not str(getattr(getattr(loop, "py_func", None), "__module__", None)).startswith("skysmooth"):
            return
        if gc.isenabled():
            self.pausing = loop
            gc.disable()
        if not self.announced:
            self.announced = True
            log.info("Compiling the inner loops. This takes some seconds, once.")

    def on_end(self, ended: Any) -> None:
        if self.pausing is not None and ended.data.get("dispatcher") is self.pausing:
            self.pausing = None
            gc.enable()


event.register("numba:compile", _FirstRun())
