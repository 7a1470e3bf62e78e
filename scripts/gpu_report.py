"""Tests and times gpu-nmmv on this machine's GPU in under nine minutes, and writes one report in Markdown.

It runs the GPU tests, compares CUDA with the CPU bit for bit, and times both kernels and a whole phase diagram beside
all cores. The exit status is 0 only if every step was done on the GPU and came out right.

The checkout need not be installed, and neither a network nor Dask is needed.
"""

# Only the standard library is imported, since the host may lack the rest until --wheels is installed.
import argparse
import csv
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parents[1]

SECONDS = 525
"""For all steps together, which leaves time to write the report."""

QUOTED_LETTERS = 6000
"""Of the output of a command that has failed."""

ON_DEVICE = "m,active_links,mean_age,persistence,autocorrelation,flip_rate,m_by_degree,residence_times"


class Failure(Exception):
    def __init__(self, cause: str, output: str = "") -> None:
        super().__init__(cause)
        self.output = output


class Output(NamedTuple):
    out: str
    err: str
    seconds: float


@dataclass(frozen=True)
class Runner:
    """Runs a step's commands, each in a new process, since a fault in a kernel ends a process's use of the GPU."""

    work: Path
    deadline: float
    small: bool

    def python(self, *arguments: str, folder: Path | None = None) -> Output:
        began, paths = time.monotonic(), [str(CHECKOUT), str(self.work / "packages"), os.environ.get("PYTHONPATH", "")]
        if began >= self.deadline:
            raise Failure("no time was left for it")
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "PYTHONUNBUFFERED": "1"}
        # Files, and not pipes, which a process that the command has left behind would keep open.
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            process = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=folder or self.work,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
            try:
                ending = f"ended with the status {status}" if (status := process.wait(self.deadline - began)) else ""
            except subprocess.TimeoutExpired:
                ending = f"was stopped at its time limit, after {self.deadline - began:.0f} s"
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
            out.seek(0)
            err.seek(0)
            texts = [file.read().decode(errors="replace") for file in (out, err)]
        output = Output(texts[0], texts[1], time.monotonic() - began)
        if ending:
            raise Failure(f"`python {shlex.join(arguments)}` {ending}", output.out + output.err)
        return output

    def nmmv(self, line: str) -> Output:
        return self.python("-m", "gpu_nmmv", *shlex.split(line))

    def simulate(self, line: str, backend: str, run: str) -> float:
        """Return the seconds that it took. `--backend cuda` never falls back to the CPU, but observables can."""
        output = self.nmmv(f"{line} --backend {backend} --out {run} --no-progress")
        if f"Backend: {backend}" not in output.err or "takes over" in output.err:
            raise Failure(f"the {backend} backend did not do all the work of `nmmv {line}`", output.err)
        return output.seconds

    def compare(self, run: str, of_cpu: str) -> None:
        """Every stored number of every replica must be the same."""
        self.python(str(Path(__file__).with_name("same_replicas.py")), run, of_cpu)


def table(header: list[str], rows: Iterator[list[str]]) -> Iterator[str]:
    yield f"| {' | '.join(header)} |"
    yield "|---" * len(header) + "|"
    yield from (f"| {' | '.join(row)} |" for row in rows)


def machine(runner: Runner) -> Iterator[str]:
    yield runner.python(str(Path(__file__).with_name("describe_gpu.py"))).out.strip()


def gpu_tests(runner: Runner) -> Iterator[str]:
    flags = "-q", "--tb=short", "-p", "no:cacheprovider", f"--basetemp={runner.work / 'tests'}", "-m", "gpu"
    output = runner.python("-m", "pytest", *flags, "tests/gpu_proof", folder=CHECKOUT)
    summary = output.out.strip().splitlines()[-1]
    if not re.match(r"\d+ passed", summary) or "skipped" in summary:
        raise Failure("not all of the GPU tests ran", output.out)
    yield summary


def cpu_kernels(runner: Runner) -> Iterator[str]:
    """They are compiled beside the GPU tests, so that no timing includes that."""
    runner.python(str(CHECKOUT / "scripts" / "compile_kernels.py"), "majority", "tabled")
    yield "Compiled, and equal to the reference."


def same_bits(runner: Runner) -> Iterator[str]:
    size, noises, sweeps = (150, 4, 16) if runner.small else (10**4, 24, 128)
    scans = {
        "majority rule": f"--network rr:k=20 --size 100,{size} --draws pairwise --record ages,spins",
        "hubs and observables": f"--network sf:gamma=2.5,kmin=4 --size {size // 2} --repeats 16 --observe {ON_DEVICE}"
        f" --observe-every {sweeps // 4}",
        "voter rule, directions and zealots": f"--network directed:k=5 --size {size // 2} --rule voter"
        " --agents 0.1:zealot=1",
    }
    grid = f"--beta 0.02,2 --noise 0.05:0.45:{noises} --realizations 2 --burn-in {sweeps // 4} --sweeps {sweeps}"

    def compared(number: int, name: str) -> list[str]:
        line = f"scan {scans[name]} {grid}"
        runner.simulate(line, "cpu", f"bits-{number}")
        for kernel in ("block", "group"):
            runner.simulate(f"{line} --gpu-kernel {kernel}", "cuda", f"bits-{number}-{kernel}")
            runner.compare(f"bits-{number}-{kernel}", f"bits-{number}")
        return [name, "both equal the CPU"]

    with ThreadPoolExecutor(len(scans)) as pool:
        yield from table(["scan", "the block and the group kernel"], pool.map(compared, range(len(scans)), scans))


def kernel_speeds(runner: Runner) -> Iterator[str]:
    """Few graphs with many replicas each fill the device, and take little time to make."""
    cores = len(os.sched_getaffinity(0))
    shapes = [  # network, nodes, realizations, replicas on each, draws
        ("rr:k=20", 10**4, 4, 2112, "pairwise"),
        ("rr:k=20", 10**4, 4, 2112, "independent"),
        ("rr:k=20", 10**3, 132, 64, "pairwise"),
        ("sf:gamma=2.5,kmin=4", 10**4, 4, 2112, "pairwise"),
    ]
    if runner.small:
        shapes = [("rr:k=20", 100, 1, 32, "pairwise")]

    def row(network: str, nodes: int, realizations: int, replicas: int, draws: str) -> list[str]:
        line = f"bench --network {network} --size {nodes} --realizations {realizations} --replicas {replicas}"
        line += f" --draws {draws} --threads {cores} --seconds {0.1 if runner.small else 1} --format csv"
        rates = {
            found["kernel"] or found["backend"]: float(found["updates_per_second"]) / 1e9
            for backend in ("cuda", "cpu")
            for found in csv.DictReader(runner.nmmv(f"{line} --backend {backend}").out.splitlines())
        }
        gain = max(rates["block"], rates["group"]) / rates["cpu"]
        speeds = [f"{rate:.3g}" for rate in (rates["block"], rates["group"], rates["cpu"], gain)]
        return [f"`{network}`", f"{nodes:,}", f"{realizations} × {replicas}", draws, *speeds]

    yield "Attempted updates per nanosecond.\n"
    header = ["network", "nodes", "replicas", "draws", "block", "group", f"{cores} cores", "GPU / CPU"]
    yield from table(header, (row(*shape) for shape in shapes))


def _plane_scan(runner: Runner) -> str:
    nodes, points = (100, 2) if runner.small else (10**4, 64)
    return f"scan --network rr:k=20 --size {nodes} --beta 0.01:2:{points}:log --noise 0.3:0.48:{points}"


def whole_diagram(runner: Runner) -> Iterator[str]:
    lines = [
        "phase-diagram --network er:k=20 --beta 0.01:10:32:log --map 0.2:0.49:32 --tolerance 0.0005",
        f"{_plane_scan(runner)} --burn-in 100 --sweeps 500 --no-keep-state",  # all sweeps would take the CPU minutes
    ]
    if runner.small:
        lines = [f"{_plane_scan(runner)} --burn-in 2 --sweeps 10"]

    def row(number: int, line: str) -> list[str]:
        on_gpu, on_cpu = (runner.simulate(line, backend, f"{backend}-{number}") for backend in ("cuda", "cpu"))
        runner.compare(f"cuda-{number}", f"cpu-{number}")
        return [f"`nmmv {line}`", f"{on_gpu:.1f}", f"{on_cpu:.1f}", f"{on_cpu / on_gpu:.3g}"]

    yield "Seconds from the command line. The GPU and the CPU gave the same bits.\n"
    yield from table(["command", "GPU", "all cores", "CPU / GPU"], map(row, range(len(lines)), lines))


def default_scan(runner: Runner) -> Iterator[str]:
    line = _plane_scan(runner) + (" --burn-in 4 --sweeps 20" if runner.small else "")
    yield f"`nmmv {line}` took {runner.simulate(line, 'cuda', 'default'):.1f} s on the GPU."


class Step(NamedTuple):
    title: str
    lines: Callable[[Runner], Iterator[str]]
    seconds: int  # the most that it may take, so that one that hangs leaves time for the others


STEPS = {
    "machine": Step("The machine", machine, 90),
    "tests": Step("The GPU tests", gpu_tests, 150),
    "compile": Step("The CPU's kernels", cpu_kernels, 150),
    "bits": Step("CUDA against the CPU, bit for bit", same_bits, 100),
    "kernels": Step("The speed of the kernels", kernel_speeds, 100),
    "diagram": Step("The whole diagram", whole_diagram, 160),
    "scan": Step("A large scan with the default settings", default_scan, 150),
}
TOGETHER = ("tests", "compile")


class Section(NamedTuple):
    passed: bool
    text: str


def section(step: Step, work: Path, end: float, small: bool) -> Section:
    """Carry out a step. What it had found before a failure stays in the report."""
    began, lines, passed, last_words = time.monotonic(), [], True, ""
    try:
        for line in step.lines(Runner(work, min(began + step.seconds, end), small)):
            lines.append(line)
    except Failure as failure:
        passed, last_words = False, "".join(f"\n  {line}" for line in failure.output.strip().splitlines()[-1:])
        lines.append(f"\n**FAILED:** {failure}.")
        lines += [f"\n````\n{failure.output[-QUOTED_LETTERS:].strip()}\n````"] if failure.output else []
    heading = f"{step.title}: {'ok' if passed else 'FAILED'}, {time.monotonic() - began:.0f} s"
    print(heading + last_words, flush=True)
    return Section(passed, f"## {heading}\n\n" + "\n".join(lines))


def installing(wheels: Path) -> Step:
    def install(runner: Runner) -> Iterator[str]:
        if not (files := sorted(map(str, wheels.resolve().glob("*.whl")))):
            raise Failure(f"{wheels} holds no wheels")
        target = f"--target={runner.work / 'packages'}"
        runner.python("-m", "pip", "install", "--quiet", "--no-index", "--no-deps", target, *files)
        yield f"{len(files)} wheels were installed into a temporary folder."

    return Step("Packages", install, 120)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("report", nargs="?", type=Path, default=Path("gpu-report.md"), help="default: %(default)s")
    parser.add_argument("--wheels", type=Path, help="a folder of wheels for the packages that this machine lacks")
    parser.add_argument("--only", nargs="+", choices=list(STEPS)[1:], help="take only these steps")
    parser.add_argument("--small", action="store_true", help="use tiny systems, to try the script itself")
    given, began = parser.parse_args(), time.monotonic()
    report: Path = given.report / "gpu-report.md" if given.report.is_dir() else given.report
    if not os.access(report.resolve().parent, os.W_OK):
        parser.error(f"cannot write {report}")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))

    names = [name for name in list(STEPS)[1:] if name in (given.only or STEPS)]
    needed = [*([installing(given.wheels)] if given.wheels else []), STEPS["machine"]]
    turns = [[step] for step in needed] + [[STEPS[name] for name in names if name in TOGETHER]]
    turns += [[STEPS[name]] for name in names if name not in TOGETHER]
    sections: list[Section] = []

    def write(verdict: str) -> None:
        text = "\n\n".join(["# gpu-nmmv on a GPU", f"**{verdict}**", *(each.text for each in sections)])
        report.write_text(text + "\n", "utf-8")

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work, ThreadPoolExecutor(len(TOGETHER)) as pool:
        for steps in turns:
            write("UNFINISHED: the script was stopped, or is still running.")
            sections += pool.map(lambda step: section(step, Path(work), began + SECONDS, given.small), steps)
            if not (usable := all(each.passed for each in sections[: len(needed)])):
                break

    failed = sum(not each.passed for each in sections)
    verdict = f"FAILED: {failed} of {len(sections)} steps." if failed else f"All {len(sections)} steps passed."
    verdict = verdict if usable else "FAILED: no GPU could be used, so nothing was measured."
    write(f"{verdict} It took {time.monotonic() - began:.0f} s{', on tiny systems' if given.small else ''}.")
    print(f"{verdict} The report is in {report}.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
