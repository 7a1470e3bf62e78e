"""The backend can use only what the stand-in has, so all of that must be in the real CuPy."""

import inspect
import re
from types import SimpleNamespace

import cupy

from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.engine.cuda.device import ATTRIBUTES
from gpu_proof import stand_in


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def assert_offered(ours, real):
    for name in public(ours):
        own, theirs = getattr(ours, name), getattr(real, name)
        if isinstance(own, SimpleNamespace):
            assert_offered(own, theirs)
        elif inspect.isfunction(own):
            assert_keywords(own, theirs)


def assert_keywords(ours, real):
    """Compiled functions give their signatures in their docstrings."""
    described = str(inspect.signature(real)) if inspect.isfunction(real) else real.__doc__
    for parameter in inspect.signature(ours).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY:
            assert re.search(rf"\b{parameter.name}(=| \()", described)


def test_every_name_and_keyword_is_cupys():
    ours = stand_in.module(SimpleNamespace(faulted=False))
    assert_offered(ours, cupy)
    assert_offered(ours.get_default_memory_pool(), cupy.get_default_memory_pool())
    for own, real in (
        ("Device", cupy.cuda.Device),
        ("Stream", cupy.cuda.Stream),
        ("Event", cupy.cuda.Event),
        ("Array", cupy.ndarray),
        ("Kernel", cupy.RawKernel),
        ("RawModule", cupy.RawModule),
    ):
        assert_offered(getattr(stand_in, own), real)
    for name, keywords in stand_in.FUNCTIONS.items():
        assert set(keywords) <= set(inspect.signature(getattr(cupy, name)).parameters)
    assert hasattr(cupy.ndarray, "__array_function__")
    assert_keywords(stand_in.Kernel.__call__, cupy.RawKernel.__call__)
    assert hasattr(cupy.cuda.Stream, "__enter__")
    assert all(hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}") for name in ATTRIBUTES)
    assert cupy.cuda.runtime.CUDARuntimeError(faults.OUT_OF_MEMORY).status == faults.OUT_OF_MEMORY
    assert "MemoryAllocation" in str(cupy.cuda.runtime.CUDARuntimeError(faults.OUT_OF_MEMORY))
    assert "DriverMismatch" in str(cupy.cuda.runtime.CUDARuntimeError(803))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
