"""The `mslinv` command."""

import argparse
import io
import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from typing import Any, NoReturn

import numpy as np

import mslinv

from ._core import validate
from ._core.arrays import Array
from ._core.errors import InputError, MslinvError, MslinvWarning
from ._core.piecewise import gauss_rule, map_nodes
from ._core.problem import parts
from ._core.progress import watched_by
from ._files import api as files
from ._formats import disk, numerals, text
from ._formats.settings import ENDS, end
from ._kinds import kind_of

_FINDINGS, _BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141
_DEMO_LEVELS = 30
#: `forward` lists this many eigenvalues when it also saves them.
_LISTED = 10
#: Work that takes less than this shows no progress, unless that is asked for.
_QUIET_SECONDS = 1
_REDRAW_SECONDS = 0.25
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_NEGATIVE = re.compile(r"-(?:[0-9.]|pi)[-+0-9.,;*/pieEdDj]*")
_KEYWORD = "names|columns|sheet|encoding|interval|T_left|H_left|T|H|model|breakpoints|noise|edges|speed"
#: The library's messages name its keyword arguments, as in "give T="; here they are options.
_AS_OPTIONS = {
    rf"\b({_KEYWORD})=(?=[\s,.;:)]|$)": r"--\1",
    r"\b(method|unknown)='(\w+)'": r"--\1 \2",
    r"\bsymmetric=True": "--symmetric",
    r"\binterval=\(a, b\)": "--interval A B",
    r"\bT_left=np\.eye\(m\), or T_left=1": "--T-left neumann",
    r"--(\w)_left": r"--\1-left",
}


def _say(label: str, message: object) -> None:
    """One line on standard error."""
    line = " ".join(str(message).splitlines())
    for pattern, option in _AS_OPTIONS.items():
        line = re.sub(pattern, option, line)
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
    """A matrix, an end's word, or the name of an unknown."""
    return word if word.isidentifier() and numerals.with_pi(word) == word else numerals.matrix(word, "bad value")


def _names(pairs: list[str] | None) -> dict[str, Any] | None:
    """OURS=THEIRS, several of which may also come in one word."""
    if pairs is None:
        return None
    found: dict[str, Any] = {}
    for pair in (pair for word in pairs for pair in re.split(r"[,\s]+(?=[\w-]+=)", word.strip())):
        ours, sign, theirs = pair.partition("=")
        if not sign or (ours in found and ours != "skip"):
            raise InputError(f"--names takes pairs such as eigenvalues=my_name, one for each quantity, not {pair!r}")
        found[ours] = [*found.get(ours, []), theirs] if ours == "skip" else theirs.rstrip(",")
    return found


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
    with files.about(f"{name}: "):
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
        raise InputError("--plot needs Matplotlib: pip install matplotlib, or install mslinv's extra 'plot'") from None
    matplotlib.use("Agg")


def _plot(name: str | None, draw: Callable[[], Array]) -> None:
    if name is None:
        return
    from matplotlib import pyplot

    figure = draw().flat[0].figure
    picture = io.BytesIO()
    try:
        figure.savefig(picture, format=disk.suffix(name)[1:], dpi=150)
    finally:
        pyplot.close(figure)
    disk.write(name, picture.getvalue())
    print(f"wrote {name}")


def _reading(args: argparse.Namespace) -> dict[str, Any]:
    return {"names": _names(args.names), "columns": args.columns, "sheet": args.sheet, "encoding": args.encoding}


def _given(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("interval", *ENDS)}


def _shows_progress(args: argparse.Namespace) -> bool:
    return bool(sys.stderr.isatty() if args.progress is None else args.progress)


@contextmanager
def _progress_of_jobs(show: bool, delay: float) -> Iterator[None]:
    """A bar of the solver's jobs, whose clock also runs while none of them ends."""
    if not show:
        yield
        return
    from tqdm import tqdm

    with tqdm(desc="forward", unit=" jobs", delay=delay, miniters=0, smoothing=0) as bar:
        finished = threading.Event()

        def watcher(done: int, total: int) -> None:
            bar.n, bar.total = done, total

        def draw() -> None:
            while not finished.wait(_REDRAW_SECONDS):
                bar.update(0)

        (painter := threading.Thread(target=draw)).start()
        try:
            with watched_by(watcher):
                yield
        finally:
            finished.set()
            painter.join()


def _load_data(args: argparse.Namespace) -> list[Any]:
    """The data in all the files."""
    found: list[tuple[str, Any]] = []
    for name in args.data:
        loaded = files.load_all(name, _reading(args), _given(args), args.speed)
        if not isinstance(loaded, list):
            raise InputError(f"{name}: the file holds a result, not data")
        found += [(name, data) for data in loaded]
    if args.levels is not None:
        levels, m = validate.integer("--levels", args.levels, 1), max(getattr(data, "m", 1) for _, data in found)
        found = [(name, kind_of(data).lowest(data, levels, m)) for name, data in found]
    for name, data in found:
        print(f"{name}: {kind_of(data).describe(data)}", flush=True)
    return [data for _, data in found]


def _argument(data: list[Any]) -> Any:
    return data if len(data) > 1 else data[0]


def _sought(args: argparse.Namespace) -> dict[str, Any]:
    """The options that `check` and `reconstruct` share."""
    model = None if args.model is None else files.load_problem(args.model)
    return {"model": model} | {name: getattr(args, name) for name in ("unknown", "symmetric") if getattr(args, name)}


def _demo(args: argparse.Namespace) -> int:
    _check_plot(args.plot)
    true = mslinv.examples.real3()
    print(f"Recovering a coupled 3 x 3 potential, with T and H, from {_DEMO_LEVELS} levels of its spectral data.")
    start = time.perf_counter()
    data = mslinv.spectral_data(true, _DEMO_LEVELS)
    middle = time.perf_counter()
    result = mslinv.reconstruct(data)
    stop = time.perf_counter()
    edges = np.linspace(*true.interval, 33)
    nodes, weights = gauss_rule(16)
    x = np.append(map_nodes(edges, nodes), true.interval)
    misfit = np.linalg.norm(result.Q(x) - true.Q(x), 2, axis=(1, 2))
    l2 = np.sqrt(np.diff(edges) / 2 @ misfit[:-2].reshape(-1, len(nodes)) ** 2 @ weights)
    print(f"  error of Q    {misfit.max():.1e} at most, {l2:.1e} in L2 (estimated from the data: {result.error:.1e})")
    print(f"  error of T    {np.linalg.norm(result.T - true.T, 2):.1e}")
    print(f"  error of H    {np.linalg.norm(result.H - true.H, 2):.1e}")
    print(
        f"  time          {middle - start:.3f} s for the {len(data)} eigenvalues, {stop - middle:.3f} s to invert them"
    )
    _plot(args.plot, lambda: result.plot(true))
    return 0


def _forward(args: argparse.Namespace) -> int:
    _check_output(args.output, files.DATA_SUFFIXES, args.samples)
    problem = files.load_problem(args.samples, _reading(args), **_given(args), breakpoints=args.breakpoints)
    a, b = problem.interval
    medium = " and ".join(name for name in "pw" if getattr(parts(problem), name) is not None)
    print(f"{args.samples}: m = {problem.m}, interval ({a:g}, {b:g})" + f", with {medium}" * bool(medium))
    _show_ends(problem)
    sys.stdout.flush()
    with _progress_of_jobs(_shows_progress(args), delay=0 if args.progress else _QUIET_SECONDS):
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
    report = mslinv.check(_argument(_load_data(args)), **_sought(args))
    print(report)
    return _FINDINGS if any(args.strict or finding.severity == "error" for finding in report.findings) else 0


def _star(args: argparse.Namespace, options: dict[str, Any]) -> mslinv.Reconstruction:
    for name in (*ENDS, "model", "unknown", "symmetric", "plot_data", "speed"):
        if getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to --star, whose ends and vertex are fixed")
    if len(args.data) > 1:
        raise InputError("--star takes one file")
    lam, diagonals, edges, (a, b) = files.load_star(name := args.data[0], interval=args.interval, **_reading(args))
    if None not in (edges, args.edges) and edges != args.edges:
        raise InputError(f"{name}: the file has m = {edges} channels, but --edges is {args.edges}")
    edges = edges or args.edges
    if args.levels is not None and len(diagonals) == len(lam):
        count = validate.integer("--levels", args.levels, 1) * (edges or diagonals.shape[-1] + 1)
        lam, diagonals = (array[lam.argsort(kind="stable")[:count]] for array in (lam, diagonals))
    print(f"{name}: {len(lam)} eigenvalues of a star graph, interval ({a:g}, {b:g})", flush=True)
    return mslinv.reconstruct_star(lam, diagonals, edges=edges, interval=(a, b), **options)


def _invert(args: argparse.Namespace) -> int:
    _check_output(args.output, files.RESULT_SUFFIXES, *args.data, args.model)
    _check_plot(args.plot, *args.data, args.model)
    _check_plot(args.plot_data, *args.data, args.model)
    if args.plot and args.plot_data and _same_file(args.plot, args.plot_data):
        raise InputError("--plot and --plot-data need different names")
    validate.memory(f"--points {args.points}", 64.0 * validate.integer("--points", args.points, 2))
    options = {name: getattr(args, name) for name in ("method", "noise", "breakpoints", "workers")}
    options["progress"] = _shows_progress(args)
    if args.star:
        result = _star(args, options)
    elif args.edges is not None:
        raise InputError("--edges needs --star")
    else:
        options |= _sought(args)
        data = _load_data(args)
        T = end("T", args.T) if not all(item._ends for item in data) else None  # or they carry their own
        result = mslinv.reconstruct(_argument(data), T=T, **options)
    if args.output is not None:  # first, so that a closed pipe does not cost the result
        files.save_result(result, args.output, np.linspace(*files.span(result), args.points), std=args.std)
    print(result)
    if isinstance(result.problem, mslinv.Problem):
        _show_ends(result.problem)
    if args.output is not None:
        print(f"wrote {args.output}")
    _plot(args.plot, result.plot)
    _plot(args.plot_data, lambda: result.plot_data(data))
    return 0


def _version() -> str:
    try:
        return metadata.version("mslinv")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mslinv",
        description="Forward and inverse spectral problems for -(p Y')' + Q Y = lambda w Y with a Hermitian matrix Q.",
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
    forward = command("forward", _forward, "compute spectral data from samples of Q, p and w")
    check = command("check", _check, "look for faults in data")
    invert = command("invert", _invert, "recover Q, a density or an area from spectra, weights or a response")

    forward.add_argument("samples", metavar="SAMPLES", help="a table of x with Q, p or w, or a saved result")
    forward.add_argument("-o", "--output", metavar="OUT", help="save the data as .npz, .json, .csv or .mat")
    forward.add_argument("--levels", type=int, default=30, metavar="N", help="find N * m eigenvalues (default: 30)")
    forward.add_argument("--weights", action="store_true", help="save weight matrices instead of vectors")
    forward.add_argument("--tol", type=_number, default=1e-12, help="relative error allowed (default: 1e-12)")

    for sub in (check, invert):
        sub.add_argument("data", metavar="DATA", nargs="+", help="tables, or .xlsx, .mat, .npz, .npy or .json files")
        sub.add_argument("--levels", type=int, metavar="N", help="use the lowest N levels, or N samples of a response")
        sub.add_argument("--speed", type=_number, metavar="C", help="spectra are in hertz, and waves have this speed")
        sub.add_argument("--unknown", choices=("Q", "w", "area"), help="the function that is sought (default: Q)")
        sub.add_argument("--symmetric", action="store_true", default=None, help="it is even about the middle")
        sub.add_argument("--model", metavar="FILE", help="the model problem: samples, or a saved result")
    check.add_argument("--strict", action="store_true", help="exit with status 1 on warnings too")

    invert.add_argument("-o", "--output", metavar="OUT", help="save the result as .npz or .mat, or its samples as .csv")
    invert.add_argument("--points", type=int, default=513, metavar="N", help="points in OUT (default: 513)")
    invert.add_argument("--std", action="store_true", help="add the standard deviations to a .csv")
    for sub in (demo, invert):
        sub.add_argument("--plot", metavar="FILE", help="draw the result into a .png, .pdf or .svg file")
    invert.add_argument("--plot-data", metavar="FILE", help="draw the data against the fitted model")
    invert.add_argument("--method", choices=("auto", "mappings"), default="auto", help="(default: auto)")
    invert.add_argument("--noise", type=_number, help="relative error of the data (default: estimated)")
    invert.add_argument("--star", action="store_true", help="recover a star graph from the diagonals of the weights")
    invert.add_argument("--edges", type=int, metavar="M", help="the star's number of edges, if DATA has M diagonals")

    for sub in (forward, invert):
        sub.add_argument(
            "--progress", action=argparse.BooleanOptionalAction, help="show progress (default: on a terminal)"
        )
        sub.add_argument("--breakpoints", type=_number, nargs="+", metavar="X", help="where Q or a derivative jumps")
        sub.add_argument("--workers", type=int, metavar="N", help="the most threads to use")
    for sub in (forward, check, invert):
        group = sub.add_argument_group("what the file does not state")
        default = "the span of the samples" if sub is forward else "0 pi"
        group.add_argument("--interval", type=_number, nargs=2, metavar="X", help=f"the ends (default: {default})")
        group.add_argument(
            "--T-left", type=_matrix, metavar="MATRIX", help="the left end: also dirichlet (default), neumann or robin"
        )
        group.add_argument("--T", type=_matrix, metavar="MATRIX", help="the right end, likewise")
        unknown = "" if sub is forward else ", or a name if it is unknown"
        for option, side in (("--H-left", "left"), ("--H", "right")):
            group.add_argument(option, type=_matrix, metavar="MATRIX", help=f"the {side} Robin matrix{unknown}")
        example = "x=xs Q=V" if sub is forward else "eigenvalues=E norming_constants=c"
        group.add_argument(
            "--names", nargs="+", action="extend", metavar="OURS=THEIRS", help=f"the file's own names, as in {example}"
        )
        example = "x Q11 Q12 Q22" if sub is forward else "skip eigenvalue weight"
        group.add_argument("--columns", metavar="NAMES", help=f"the names of a table's columns, as in '{example}'")
        group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook (default: all with numbers)")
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
