"""The `mslinv` command."""

import argparse
import io
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any, NoReturn

import numpy as np

import mslinv

from ._core import validate
from ._core.arrays import Array
from ._core.errors import InputError, MslinvError, MslinvWarning
from ._core.piecewise import gauss_rule, map_nodes
from ._files import api as files
from ._files import disk, numerals, text
from ._files.records import END_WORDS

_FINDINGS, _BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141
_DEMO_LEVELS = 30
#: `forward` lists this many eigenvalues when it also saves them.
_LISTED = 10
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_NEGATIVE = re.compile(r"-(?:[0-9.]|pi)[-+0-9.,;*/pieEdDj]*")
#: The library's messages name its keyword arguments, as in "give T="; here they are options.
_KEYWORD = re.compile(r"\b(columns|encoding|interval|T_left|T|H|model|breakpoints|noise|edges)=(?=[\s,.;:)]|$)")


def _say(label: str, message: object) -> None:
    """One line on standard error."""
    line = _KEYWORD.sub(lambda found: "--" + found[1].replace("_", "-"), " ".join(str(message).splitlines()))
    print(f"mslinv: {label}: {line}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _option(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """A converter whose own message argparse shows."""

    def converted(word: str) -> Any:
        try:
            return convert(text.plain(word).strip())
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return converted


@_option
def _number(word: str) -> Any:
    return numerals.parse([numerals.with_pi(word)], lambda _: "bad value")[0].item()


@_option
def _matrix(word: str) -> Any:
    return END_WORDS[word.lower()] if word.lower() in END_WORDS else numerals.matrix(word, "bad value")


def _show(name: str, matrix: Array) -> None:
    # Rounding errors are shown as 0, so that the pattern of the matrix stands out.
    shown = np.round(matrix, 9) + 0.0 if np.abs(matrix).max() > 1e-3 else matrix
    print(f"{name} =\n{np.array2string(shown, precision=9, suppress_small=shown is not matrix, threshold=2**13)}")


def _show_ends(problem: mslinv.Problem) -> None:
    for name in ("T", "H", "T_left", "H_left") if problem.T_left.any() else ("T", "H"):
        _show(name, getattr(problem, name))


def _same_file(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def _check_output(name: str | None, suffixes: tuple[str, ...], *inputs: str | None) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    if name is None:
        return
    with files.about(name):
        if any(other is not None and _same_file(name, other) for other in inputs):
            raise InputError("this is also an input, and is never overwritten: choose another name")
        files.check_suffix(name, suffixes)
    disk.writable(name)


def _check_plot(name: str | None, *inputs: str | None) -> None:
    if name is None:
        return
    _check_output(name, _PICTURE_SUFFIXES, *inputs)
    try:
        import matplotlib
    except ImportError:
        raise InputError("--plot needs Matplotlib: install it with 'pip install matplotlib'") from None
    matplotlib.use("Agg")


def _plot(name: str | None, result: mslinv.Reconstruction, true: mslinv.Problem | None = None) -> None:
    if name is None:
        return
    from matplotlib import pyplot

    figure = result.plot(true).flat[0].figure
    picture = io.BytesIO()
    try:
        figure.savefig(picture, format=disk.suffix(name)[1:], dpi=150)
    finally:
        pyplot.close(figure)
    disk.write(name, picture.getvalue())
    print(f"wrote {name}")


def _reading(args: argparse.Namespace) -> dict[str, Any]:
    return {"interval": args.interval, "columns": args.columns, "encoding": args.encoding}


def _load_data(args: argparse.Namespace) -> mslinv.SpectralData:
    data = files.load(args.data, T_left=args.T_left, **_reading(args))
    if not isinstance(data, mslinv.SpectralData):
        raise InputError(f"{args.data}: the file holds a result, not spectral data")
    a, b = data.interval
    rank = round(data.T_left.trace().real)
    left = "Dirichlet" if rank == 0 else "Neumann or Robin" if rank == data.m else "mixed"
    print(f"{args.data}: {len(data)} eigenvalues, m = {data.m}, interval ({a:g}, {b:g}), {left} left end", flush=True)
    return data


def _demo(args: argparse.Namespace) -> int:
    _check_plot(args.plot)
    true = mslinv.examples.real3()
    print(f"Recovering a coupled 3 x 3 potential, with T and H, from {_DEMO_LEVELS} levels of its spectral data.")
    start = time.perf_counter()
    data = mslinv.spectral_data(true, _DEMO_LEVELS)
    middle = time.perf_counter()
    result = mslinv.reconstruct(data)
    end = time.perf_counter()
    edges = np.linspace(*true.interval, 33)
    nodes, weights = gauss_rule(16)
    x = np.append(map_nodes(edges, nodes), true.interval)
    misfit = np.linalg.norm(result.Q(x) - true.Q(x), 2, axis=(1, 2))
    l2 = np.sqrt(np.diff(edges) / 2 @ misfit[:-2].reshape(-1, len(nodes)) ** 2 @ weights)
    print(f"  error of Q    {misfit.max():.1e} at most, {l2:.1e} in L2 (estimated from the data: {result.error:.1e})")
    print(f"  error of T    {np.linalg.norm(result.T - true.T, 2):.1e}")
    print(f"  error of H    {np.linalg.norm(result.H - true.H, 2):.1e}")
    print(
        f"  time          {middle - start:.3f} s for the {len(data)} eigenvalues, {end - middle:.3f} s to invert them"
    )
    _plot(args.plot, result, true)
    return 0


def _forward(args: argparse.Namespace) -> int:
    _check_output(args.output, files.DATA_SUFFIXES, args.samples)
    given = {name: getattr(args, name) for name in ("T", "H", "T_left", "H_left", "breakpoints")}
    problem = files.load_problem(args.samples, **_reading(args), **given)
    a, b = problem.interval
    print(f"{args.samples}: m = {problem.m}, interval ({a:g}, {b:g})")
    _show_ends(problem)
    sys.stdout.flush()
    data = mslinv.spectral_data(problem, args.levels, tol=args.tol, workers=args.workers)
    if args.output is not None:
        if args.weights:
            data = mslinv.SpectralData(data.eigenvalues, data.weights, interval=data.interval, T_left=data.T_left)
        files.save_data(data, args.output)
    shown = data.eigenvalues[: None if args.output is None else _LISTED]
    print("eigenvalues =", *(f"{index:6d}  {value:.13g}" for index, value in enumerate(shown)), sep="\n")
    if args.output is not None:
        print(f"wrote {args.output} ({len(data)} eigenvalues)")
    return 0


def _check(args: argparse.Namespace) -> int:
    report = mslinv.check(_load_data(args))
    print(report)
    return _FINDINGS if any(args.strict or finding.severity == "error" for finding in report.findings) else 0


def _star(args: argparse.Namespace, options: dict[str, Any]) -> mslinv.Reconstruction:
    for name in ("T", "model", "T_left"):
        if getattr(args, name) is not None:
            raise InputError(f"{name}= does not apply to a star graph, whose ends and vertex are fixed")
    eigenvalues, diagonals, edges, (a, b) = files.load_star(args.data, **_reading(args))
    if None not in (edges, args.edges) and edges != args.edges:
        raise InputError(f"{args.data}: the file has m = {edges} channels, but --edges is {args.edges}")
    print(f"{args.data}: {len(eigenvalues)} eigenvalues of a star graph, interval ({a:g}, {b:g})", flush=True)
    return mslinv.reconstruct_star(eigenvalues, diagonals, edges=edges or args.edges, interval=(a, b), **options)


def _invert(args: argparse.Namespace) -> int:
    _check_output(args.output, files.RESULT_SUFFIXES, args.data, args.model)
    _check_plot(args.plot, args.data, args.model)
    validate.memory(f"--points {args.points}", 64.0 * validate.integer("--points", args.points, 2))
    options = {name: getattr(args, name) for name in ("method", "noise", "breakpoints", "workers")}
    options["progress"] = sys.stderr.isatty() if args.progress is None else args.progress
    if args.star:
        result = _star(args, options)
    elif args.edges is not None:
        raise InputError("--edges needs --star")
    else:
        model = None if args.model is None else files.load_problem(args.model)
        result = mslinv.reconstruct(_load_data(args), T=args.T, model=model, **options)
    if args.output is not None:  # first, so that a closed pipe does not cost the result
        files.save_result(result, args.output, np.linspace(*result.problem.interval, args.points))
    print(result)
    _show_ends(result.problem)
    if args.output is not None:
        print(f"wrote {args.output}")
    _plot(args.plot, result)
    return 0


def _version() -> str:
    try:
        return metadata.version("mslinv")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mslinv",
        description="Forward and inverse spectral problems for -Y'' + Q(x) Y = lambda Y with a Hermitian matrix Q.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mslinv {_version()}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="{demo,forward,check,invert}")

    def command(name: str, run: Callable[[argparse.Namespace], int], summary: str) -> argparse.ArgumentParser:
        notes = "A MATRIX is a number (times the identity) or its rows, as in '1 0; 0 0'. An X may be 1.5, pi or -pi/2."
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=None if name == "demo" else notes, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        return sub

    demo = command("demo", _demo, "recover a coupled 3 x 3 problem from its spectral data, and print the errors")
    forward = command("forward", _forward, "compute spectral data from samples of Q")
    check = command("check", _check, "look for faults in spectral data")
    invert = command("invert", _invert, "recover Q, T and H from spectral data")

    forward.add_argument("samples", metavar="SAMPLES", help="a table of x and the entries of Q, or a saved result")
    forward.add_argument("-o", "--output", metavar="OUT", help="save the data as .npz, .json, .csv or .mat")
    forward.add_argument("--levels", type=int, default=30, metavar="N", help="find N * m eigenvalues (default: 30)")
    forward.add_argument("--weights", action="store_true", help="save weight matrices instead of vectors")
    forward.add_argument("--tol", type=_number, default=1e-12, help="relative error allowed (default: 1e-12)")
    forward.add_argument("--H", type=_matrix, metavar="MATRIX", help="the Robin matrix at the right end")
    forward.add_argument("--H-left", type=_matrix, metavar="MATRIX", help="the Robin matrix at the left end")

    for sub in (check, invert):
        sub.add_argument("data", metavar="DATA", help="spectral data: a table, or a .npz, .mat or .json file")
    check.add_argument("--strict", action="store_true", help="exit with status 1 on warnings too")

    invert.add_argument("-o", "--output", metavar="OUT", help="save the result as .npz or .mat, or Q as .csv")
    invert.add_argument("--points", type=int, default=513, metavar="N", help="points of Q in OUT (default: 513)")
    for sub in (demo, invert):
        sub.add_argument("--plot", metavar="FILE", help="draw Q into a .png, .pdf or .svg file")
    invert.add_argument("--method", choices=("auto", "mappings"), default="auto", help="(default: auto)")
    invert.add_argument("--model", metavar="FILE", help="the model problem: samples of Q, or a saved result")
    invert.add_argument("--noise", type=_number, help="relative error of the data (default: estimated)")
    invert.add_argument("--star", action="store_true", help="recover a star graph from the diagonals of the weights")
    invert.add_argument("--edges", type=int, metavar="M", help="the star's number of edges, if DATA has M diagonals")
    invert.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show progress (default: on a terminal)"
    )

    for sub in (forward, invert):
        sub.add_argument("--T", type=_matrix, metavar="MATRIX", help="the projector at the right end")
        sub.add_argument("--breakpoints", type=_number, nargs="+", metavar="X", help="where Q or a derivative jumps")
        sub.add_argument("--workers", type=int, metavar="N", help="the most threads to use")
    for sub in (forward, check, invert):
        group = sub.add_argument_group("what the file does not state")
        default = "the span of the samples" if sub is forward else "0 pi"
        group.add_argument("--interval", type=_number, nargs=2, metavar="X", help=f"the ends (default: {default})")
        group.add_argument(
            "--T-left", type=_matrix, metavar="MATRIX", help="the left end: also dirichlet (default), neumann or robin"
        )
        example = "x Q11 Q12 Q22" if sub is forward else "skip eigenvalue weight"
        group.add_argument("--columns", metavar="NAMES", help=f"the names of a table's columns, as in '{example}'")
        group.add_argument("--encoding", help="the encoding of a text file (default: UTF-8, else Windows-1252)")
    invert.set_defaults(breakpoints=())
    return parser


def _as_values(argv: Sequence[str]) -> list[str]:
    """argparse takes -1e-3 and -pi/2 for options, unless they begin with a space."""
    return [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in argv]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, without the program's name. The default is those of the process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 if `check` found an error, 2 for bad input or a failure.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy code page has no λ
    with warnings.catch_warnings():
        warnings.simplefilter("always", MslinvWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            args = _parser().parse_args(_as_values(sys.argv[1:] if argv is None else argv))
            status: int = args.run(args)
            sys.stdout.flush()
            return status
        except SystemExit as stop:  # after --help and --version
            return int(stop.code or 0)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more at exit
            return _BROKEN_PIPE
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return _INTERRUPTED
        except OSError as error:
            _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        except MemoryError:
            _say("error", "out of memory: ask for fewer levels or points")
        except MslinvError as error:
            _say("error", error)
    return _BAD_INPUT
