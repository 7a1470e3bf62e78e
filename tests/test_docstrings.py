"""The public names have NumPy-style docstrings, whose examples give the output that they show."""

import doctest
import inspect

import pytest

import gpu_nmmv


def public_callables():
    """Yield each public class, method and function with its name. A class comes before its methods."""
    for module in (gpu_nmmv, gpu_nmmv.theory):
        for name in module.__all__:
            member = getattr(module, name)
            if callable(member) and member is not gpu_nmmv.InputError:
                yield f"{module.__name__}.{name}", member
            if inspect.isclass(member):
                methods = [(key, value) for key, value in vars(member).items() if inspect.isfunction(value)]
                yield from ((f"{name}.{key}", method) for key, method in methods if not key.startswith("_"))


PUBLIC = dict(public_callables())


@pytest.mark.parametrize("name", [name for name, member in PUBLIC.items() if inspect.isfunction(member)])
def test_every_parameter_is_described(name):
    lines = inspect.getdoc(PUBLIC[name]).splitlines()
    described = {word.lstrip("*") for line in lines if line[:1] != " " for word in line.split(" :")[0].split(", ")}
    assert set(inspect.signature(PUBLIC[name]).parameters) - {"self"} <= described


@pytest.mark.manual
def test_every_example_gives_the_output_that_it_shows(tmp_path, monkeypatch):
    """The examples of `Run` come first, since those of its methods and of the functions use its run."""
    monkeypatch.chdir(tmp_path)
    runner, parser, shared = doctest.DocTestRunner(), doctest.DocTestParser(), {"gpu_nmmv": gpu_nmmv}
    for name in sorted(PUBLIC, key=lambda name: name != "gpu_nmmv.Run"):
        examples = parser.get_doctest(inspect.getdoc(PUBLIC[name]), shared, name, None, 0)
        assert examples.examples, name
        runner.run(examples, clear_globs=False)
        if name == "gpu_nmmv.Run":
            shared = examples.globs
    assert runner.failures == 0
