"""The real CuPy has everything that the stand-in offers, and so everything that the backend can have used in tests."""

import inspect
import re
from types import SimpleNamespace

import cupy
import pytest

from gpu_nmmv.engine.cuda import faults
from gpu_nmmv.engine.cuda.device import LIMIT_ATTRIBUTES
from gpu_proof import stand_in


def assert_has_all_public_names(imitation, real):
    for name in dir(imitation):
        if name.startswith("_"):
            continue
        imitated_member, real_member = getattr(imitation, name), getattr(real, name)
        if isinstance(imitated_member, SimpleNamespace):
            assert_has_all_public_names(imitated_member, real_member)
        elif inspect.isfunction(imitated_member):
            assert_has_all_keywords(imitated_member, real_member)


def assert_has_all_keywords(imitation, real):
    # A compiled function gives its signature only in its docstring.
    description = str(inspect.signature(real)) if inspect.isfunction(real) else real.__doc__
    for parameter in inspect.signature(imitation).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY:
            assert re.search(rf"\b{parameter.name}(=| \()", description)


def test_cupy_has_every_function_of_the_stand_in():
    imitation = stand_in.make_cupy(SimpleNamespace(has_faulted=False))
    assert_has_all_public_names(imitation, cupy)
    assert_has_all_public_names(imitation.get_default_memory_pool(), cupy.get_default_memory_pool())


@pytest.mark.parametrize(
    ("imitation", "real"),
    [
        (stand_in.Device, cupy.cuda.Device),
        (stand_in.Stream, cupy.cuda.Stream),
        (stand_in.Event, cupy.cuda.Event),
        (stand_in.Array, cupy.ndarray),
        (stand_in.Kernel, cupy.RawKernel),
        (stand_in.RawModule, cupy.RawModule),
    ],
)
def test_cupys_classes_have_every_method_of_the_stand_ins(imitation, real):
    assert_has_all_public_names(imitation, real)


def test_cupy_has_the_special_methods_that_the_backend_uses():
    assert_has_all_keywords(stand_in.Kernel.__call__, cupy.RawKernel.__call__)
    assert hasattr(cupy.cuda.Stream, "__enter__")


def test_numpys_functions_can_pass_their_calls_on_to_cupy():
    assert hasattr(cupy.ndarray, "__array_function__")
    for name, keywords in stand_in.NUMPY_FUNCTIONS.items():
        assert set(keywords) <= set(inspect.signature(getattr(cupy, name)).parameters)


def test_cuda_knows_the_attributes_of_a_device():
    assert all(hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}") for name in LIMIT_ATTRIBUTES)


def test_cupys_errors_mean_what_the_backend_takes_them_for():
    error_type = cupy.cuda.runtime.CUDARuntimeError
    assert error_type(faults.OUT_OF_MEMORY).status == faults.OUT_OF_MEMORY
    assert "MemoryAllocation" in str(error_type(faults.OUT_OF_MEMORY))
    assert "DriverMismatch" in str(error_type(803))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
