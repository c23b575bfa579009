"""The options of the command."""

import argparse
import re
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any, NoReturn

from .._core.errors import InputError
from .._formats import numerals, text
from . import commands

_NEGATIVE = re.compile(r"-(?:[0-9.]|pi)[-+0-9.,;*/pieEdDj]*")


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


def _term(word: str) -> Any:
    """A number, or else the name of a file."""
    return _number(word) if numerals.is_number(numerals.with_pi(word.strip())) else word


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
    choice = parser.add_subparsers(title="commands", required=True, metavar="{demo,forward,check,invert}")

    def command(name: str, run: Callable[[argparse.Namespace], int], summary: str) -> argparse.ArgumentParser:
        notes = "A MATRIX is a number (times the identity) or its rows, as in '1 0; 0 0'. An X may be 1.5, pi or -pi/2."
        sub = choice.add_parser(
            name, help=summary, description=summary, epilog=None if name == "demo" else notes, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        return sub

    demo = command(
        "demo", commands.demo, "recover a coupled 3 x 3 problem from its spectral data, and print the errors"
    )
    forward = command("forward", commands.forward, "compute spectral data from samples of Q, p and w")
    check = command("check", commands.check, "look for faults in data")
    invert = command("invert", commands.invert, "recover Q, a density or an area from spectra, weights or a response")

    forward.add_argument("samples", metavar="SAMPLES", help="a table of x with Q, p or w, or a saved result")
    forward.add_argument("-o", "--output", metavar="OUT", help="save the data as .npz, .json, .csv or .mat")
    forward.add_argument("--levels", type=int, default=30, metavar="N", help="find N * m eigenvalues (default: 30)")
    forward.add_argument("--weights", action="store_true", help="save weight matrices instead of vectors")
    forward.add_argument(
        "--degree", type=int, choices=(1, 3, 5), help="of the splines through the samples (default: 5)"
    )
    forward.add_argument("--tol", type=_number, default=1e-12, help="relative error allowed (default: 1e-12)")

    for sub in (check, invert):
        sub.add_argument("data", metavar="DATA", nargs="+", help="tables, or .xlsx, .mat, .npz, .npy or .json files")
        sub.add_argument("--levels", type=int, metavar="N", help="use the lowest N levels, or N samples of a response")
        sub.add_argument("--speed", type=_number, metavar="C", help="spectra are frequencies, of waves with this speed")
        sub.add_argument("--unknown", choices=("Q", "w", "area"), help="the function that is sought (default: Q)")
        sub.add_argument("--symmetric", action="store_true", default=None, help="it is even about the middle")
        sub.add_argument("--model", metavar="FILE", help="the model problem: samples, or a saved result")
        sub.add_argument("--prior", metavar="FILE", help="what is known of the function: a table of x, mean and std")
        sub.add_argument(
            "--added", type=_term, nargs="+", metavar="TERM",
            help="a known term of the potential for each spectrum, or one for all: a table of x and Q, or a number",
        )  # fmt: skip
        sub.add_argument(
            "--termination", type=_matrix, metavar="MATRIX", help="the right end of a response: outgoing, or p Y'/Y"
        )
    check.add_argument("--strict", action="store_true", help="exit with status 1 on warnings too")

    invert.add_argument("-o", "--output", metavar="OUT", help="save the result as .npz or .mat, or its samples as .csv")
    invert.add_argument("--each", action="store_true", help="invert each file on its own, into the folder OUT")
    invert.add_argument("--format", choices=("csv", "npz", "mat"), help="of the results of --each (default: csv)")
    invert.add_argument("--points", type=int, default=513, metavar="N", help="points in OUT (default: 513)")
    invert.add_argument("--std", action="store_true", help="add the standard deviations to a .csv")
    for sub in (demo, invert):
        sub.add_argument("--plot", metavar="FILE", help="draw the result into a .png, .pdf or .svg file")
    invert.add_argument("--plot-data", metavar="FILE", help="draw the data against the fitted model")
    invert.add_argument("--method", choices=("auto", "mappings"), default="auto", help="(default: auto)")
    invert.add_argument("--noise", type=_number, help="relative error of the data (default: estimated)")
    invert.add_argument("--length-std", type=_number, metavar="X", help="fit the length too, which is this uncertain")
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


def parse(argv: Sequence[str]) -> argparse.Namespace:
    # argparse takes -1e-3 and -pi/2 for options, unless they begin with a space.
    return _parser().parse_args([f" {word}" if _NEGATIVE.fullmatch(word) else word for word in argv])
