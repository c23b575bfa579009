"""What each command does."""

import argparse
import os
import re
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import mslinv

from .._core import validate
from .._core.errors import InputError, MslinvError, collected
from .._core.piecewise import gauss_rule, map_nodes
from .._core.problem import parts
from .._core.progress import watched
from .._files import api as files
from .._formats import disk
from .._formats.settings import ENDS, end
from .._kinds import kind_of
from .known import Known
from .output import check_output, check_plot, plot, same_file, say, show_ends

_FINDINGS, BAD_INPUT = 1, 2
_DEMO_LEVELS = 30
#: `forward` lists this many eigenvalues when it also saves them.
_LISTED = 10
#: Work that takes less than this shows no progress, unless that is asked for.
_QUIET_SECONDS = 1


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


def _reading(args: argparse.Namespace) -> dict[str, Any]:
    return {"names": _names(args.names), "columns": args.columns, "sheet": args.sheet, "encoding": args.encoding}


def _given(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("interval", *ENDS)}


def _shows_progress(args: argparse.Namespace) -> bool:
    return bool(sys.stderr.isatty() if args.progress is None else args.progress)


def _load_data(args: argparse.Namespace, names: Sequence[str], known: Known) -> list[Any]:
    """The data in some files, which are all of one object."""
    found: list[tuple[str, Any]] = []
    for name in names:
        loaded = files.load_all(name, _reading(args), _given(args), args.speed)
        if not isinstance(loaded, list):
            raise InputError(f"{name}: the file holds a result, not data")
        found += [(name, data) for data in loaded]
    if args.levels is not None:
        levels, m = validate.integer("--levels", args.levels, 1), max(getattr(data, "m", 1) for _, data in found)
        found = [(name, kind_of(data).lowest(data, levels, m)) for name, data in found]
    items = known.completed([data for _, data in found])
    for (name, _), data in zip(found, items, strict=True):
        print(f"{name}: {kind_of(data).describe(data)}", flush=True)
    known.require_prior_fits(items[0])
    return items


def _parameters(length: tuple[float, float] | None) -> dict[str, tuple[float, float]] | None:
    return None if length is None else {"length": length}


def _sought(args: argparse.Namespace, known: Known) -> dict[str, Any]:
    """The options that `check` and `reconstruct` share."""
    model = None if args.model is None else files.load_problem(args.model)
    found = {"model": model, "prior": known.prior}
    return found | {name: getattr(args, name) for name in ("unknown", "symmetric") if getattr(args, name)}


def demo(args: argparse.Namespace) -> int:
    check_plot(args.plot)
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
    plot(args.plot, lambda: result.plot(true))
    return 0


def forward(args: argparse.Namespace) -> int:
    check_output(args.output, files.DATA_SUFFIXES, args.samples)
    problem = files.load_problem(
        args.samples, _reading(args), **_given(args), breakpoints=args.breakpoints, degree=args.degree
    )
    a, b = problem.interval
    medium = " and ".join(name for name in "pw" if getattr(parts(problem), name) is not None)
    print(f"{args.samples}: m = {problem.m}, interval ({a:g}, {b:g})" + f", with {medium}" * bool(medium))
    show_ends(problem)
    sys.stdout.flush()
    with watched(_shows_progress(args), "forward", delay=0 if args.progress else _QUIET_SECONDS):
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


def check(args: argparse.Namespace) -> int:
    data = _load_data(args, args.data, known := Known(args))
    report = mslinv.check(data if len(data) > 1 else data[0], **_sought(args, known))
    print(report)
    return _FINDINGS if any(args.strict or finding.severity == "error" for finding in report.findings) else 0


def _star(args: argparse.Namespace, options: dict[str, Any]) -> mslinv.Reconstruction:
    others = ("model", "unknown", "symmetric", "plot_data", "speed", "prior", "added", "termination", "length_std")
    for name in (*ENDS, *others):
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


class _Outputs(NamedTuple):
    """The files that one inversion writes."""

    result: str | None
    plot: str | None
    plot_data: str | None


def _check_outputs(args: argparse.Namespace, outputs: _Outputs) -> None:
    inputs = [name for name in (*args.data, args.model, args.prior, *(args.added or ())) if isinstance(name, str)]
    check_output(outputs.result, files.RESULT_SUFFIXES, *inputs)
    check_plot(outputs.plot, *inputs)
    check_plot(outputs.plot_data, *inputs)
    if outputs.plot and outputs.plot_data and same_file(outputs.plot, outputs.plot_data):
        raise InputError("--plot and --plot-data need different names")


def _report(
    args: argparse.Namespace, outputs: _Outputs, result: mslinv.Reconstruction, data: Any, title: str = ""
) -> None:
    if outputs.result is not None:  # first, so that a closed pipe does not cost the result
        files.save_result(result, outputs.result, np.linspace(*files.span(result), args.points), std=args.std)
    print(f"{title}{result}")
    if isinstance(result.problem, mslinv.Problem):
        show_ends(result.problem)
    if outputs.result is not None:
        print(f"wrote {outputs.result}")
    plot(outputs.plot, result.plot)
    plot(outputs.plot_data, lambda: result.plot_data(data))


def _needs_T(data: list[Any]) -> bool:
    """Whether --T is for `reconstruct`. Otherwise the data carry their own."""
    return not all(item._ends for item in data)


def _outputs_of_each(args: argparse.Namespace) -> dict[str, _Outputs]:
    """For each input, files in the folder that are named after it. The folder is made if it is not there."""
    if args.output is None or disk.suffix(args.output) in files.RESULT_SUFFIXES or os.path.isfile(args.output):
        raise InputError("--each writes a result for each file: name a folder for them with -o")
    stems: dict[str, str] = {}
    found = {}
    for name in args.data:
        stem = os.path.join(args.output, os.path.splitext(os.path.basename(name))[0])
        if stem.casefold() in stems:
            raise InputError(f"{stems[stem.casefold()]} and {name} would give results of the same name: rename one")
        stems[stem.casefold()] = name
        pictures = (picture and f"{stem}-{os.path.basename(picture)}" for picture in (args.plot, args.plot_data))
        found[name] = _Outputs(f"{stem}.{args.format or 'csv'}", *pictures)
    os.makedirs(args.output, exist_ok=True)
    for outputs in found.values():
        _check_outputs(args, outputs)
    return found


def _invert_each(args: argparse.Namespace, options: dict[str, Any]) -> int:
    """A file that cannot be read, inverted or written does not stop the others."""
    options |= _sought(args, known := Known(args))
    outputs, T = _outputs_of_each(args), end("T", args.T)
    batches: dict[tuple[bool, Any], dict[str, Any]] = {}  # the files of one batch share T= and parameters=
    done = 0
    for name in args.data:
        try:
            data = _load_data(args, [name], known)
            argument, length = known.fitted(data)
            batches.setdefault((_needs_T(data), length), {})[name] = argument
        except (MslinvError, OSError) as error:
            say("error", error if name in str(error) else f"{name}: {error}")
    for (needs_T, length), batch in batches.items():
        with collected() as caught:
            shared: dict[str, Any] = options | {"T": T if needs_T else None, "parameters": _parameters(length)}
            results = mslinv.reconstruct_many(batch.values(), return_exceptions=True, **shared)
        for at, (name, result) in enumerate(zip(batch, results, strict=True)):
            for message, _ in caught:
                if message.startswith(label := f"datasets[{at}]"):
                    say("warning", name + message.removeprefix(label))
            try:
                if not isinstance(result, Exception):
                    _report(args, outputs[name], result, batch[name], f"{name}: ")
                    done += 1
                    continue
            except BrokenPipeError:
                raise
            except (MslinvError, OSError) as error:
                result = error
            say("error", f"{name}: {result}")
    if done < len(args.data):
        say("error", f"{len(args.data) - done} of {len(args.data)} files gave no result")
    return BAD_INPUT if done < len(args.data) else 0


def invert(args: argparse.Namespace) -> int:
    validate.memory(f"--points {args.points}", 64.0 * validate.integer("--points", args.points, 2))
    if args.edges is not None and not args.star:
        raise InputError("--edges needs --star")
    if args.format is not None and not args.each:
        raise InputError("--format needs --each; otherwise the suffix of -o chooses the format")
    options = {name: getattr(args, name) for name in ("method", "noise", "breakpoints", "workers")}
    options["progress"] = _shows_progress(args)
    if args.each and args.star:
        raise InputError("--each does not apply to --star, which takes one file")
    if args.each:
        return _invert_each(args, options)
    _check_outputs(args, outputs := _Outputs(args.output, args.plot, args.plot_data))
    if args.star:
        _report(args, outputs, _star(args, options), [])
        return 0
    options |= _sought(args, known := Known(args))
    data = _load_data(args, args.data, known)
    if len(args.data) > 1:
        print(
            f"The {len(args.data)} files are taken as data of one object; --each would invert each on its own.",
            flush=True,
        )
    argument, length = known.fitted(data)
    T = end("T", args.T) if _needs_T(data) else None
    _report(args, outputs, mslinv.reconstruct(argument, T=T, parameters=_parameters(length), **options), argument)
    return 0
