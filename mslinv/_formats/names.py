"""What people call the variables and columns of their files."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

from .._core.boundary import END_WORDS
from .._core.errors import InputError
from . import units

#: Spectra that stand side by side are named after their left and right ends.
SPECTRA = tuple(f"{left}-{right}" for left, right in product(END_WORDS, repeat=2))
NORMS = "norming_constants"
#: What may accompany the eigenvalues, and so decides the kind of the data.
COMPANIONS = ("weights", "vectors", NORMS, "diagonal_weights", "M")
#: The quantities that hold for a whole file, and their spellings, in lower case and without separators.
SETTINGS = {
    "interval": "interval domain xspan",
    "T_left": "tleft left leftend",
    "H_left": "hleft",
    "T": "t tright right rightend",
    "H": "h hright",
    "breakpoints": "breakpoints breakpoint",
}
#: Columns that may also be stated once, as a number for all rows.
CONSTANTS = ("std", "weight_std", "p", "w", "termination", "correlation_length")
#: The polynomials of a saved spectrum's added term.
ADDED = ("piece_edges_added", "coefficients_added")
#: Columns that number the modes, and with them those that may only number the rows.
MODES = ("mode", "modes", "modeno", "modenumber", "level", "n", "k")
COUNTERS = (*MODES, "index", "idx", "i", "j", "no", "nr", "number", "id", "row", "unnamed")
_COMMON = SETTINGS | {
    "eigenvalues": "eigenvalues eigenvalue eigenvals eigenval eigvals eigval eigs eig lambdas lambda lams lam λ",
    "weights": "weights weight weightmatrices weightmatrix spectralweights spectralweight alphas alpha α w",
    "vectors": "vectors vector vecs vec v",
    "diagonal_weights": "diagonalweights diagonalweight",
    "M": "m",
    "termination": "termination",
    "index": "index",
    "indices": "indices",
    "std": "std eigenvaluestd lambdastd mstd",
    "weight_std": "weightstd weightsstd",
    "x": "x grid position",
    "Q": "q qx potential",
    "skip": "skip idx i j no nr number id row unnamed note notes comment comments remark remarks label name "
    + " ".join(MODES),
}
_DATA = {word: meaning for meaning, words in _COMMON.items() for word in words.split()}
for _quantity in ("eigenvalues", "weights", "vectors"):  # as in λ_n, α_k and "eigenvalue (λ)"
    _words = _COMMON[_quantity].split()
    _DATA |= {word + tail: _quantity for word in _words for tail in ("n", "k", *_words)}
for _quantity in SPECTRA:  # as in "Neumann-Dirichlet", "free-fixed", "ND", "lambda_ND" and "ND_std"
    _left, _right = _quantity.split("-")
    _words = [_left + _right, (_left + _right).replace("dirichlet", "fixed").replace("neumann", "free")]
    for _word in _words + [_left[0] + _right[0]] * ("robin" not in _quantity):
        _DATA |= {stem + _word: _quantity for stem in ("", *_COMMON["eigenvalues"].split())}
        _DATA[_word + "std"] = f"{_quantity} std"
#: Among samples of the coefficients, V is a potential and w a density.
_SAMPLES = {word: meaning for word, meaning in _DATA.items() if meaning not in ("M", "termination", "weight_std")} | {
    **dict.fromkeys(("v", "vx"), "Q"),
    **dict.fromkeys(("p", "px"), "p"),
    **dict.fromkeys(("w", "wx", "density"), "w"),
    "area": "area",
}
_PRIOR = {word: meaning for word, meaning in _DATA.items() if meaning in ("x", "skip", "interval")} | {
    **{word: word for word in ("mean", "std", "edge")},
    "correlationlength": "correlation_length",
}
#: The tables whose rows are points x, by what follows that column.
_AT_POINTS = {"Q": _SAMPLES, "mean": _PRIOR}
#: Short names that mean something else in lower case, such as the number of channels.
_CAPITALS = ("m", "dd", "dn", "nd", "nn")

#: Names of quantities that look like ours and are not, with what to do about each.
_LOOKALIKES = (
    (
        re.compile(r"sqrt|√|square.?root|(?<![a-z])(rho|omega|freq|wave.?number|k?hz\b)|[ρω]|(λ|lambda)\s*(\^|\*\*)"),
        "suggests a root or a power of λ, or a frequency: give the eigenvalues λ themselves, named 'eigenvalue' or "
        "after their ends; or a column such as 'frequency (Hz)' or 'frequency (rad/s)', and the wave speed as speed=",
    ),
    (
        re.compile(r"norming|(?<![a-z])norms?(?![a-z])|normali[sz]\w+.?(const|num|fact)|1\s*/\s*(α|alpha|w)"),
        "suggests norming constants, whose scale depends on a convention: if they are the ∫φ² of "
        "SpectralData.from_norming_constants, say so by giving 'norming_constants' in names= or columns=",
    ),
    (
        re.compile(r"^mult"),
        "suggests multiplicities: leave them out, and repeat each multiple eigenvalue instead",
    ),
)
#: The headings of frequencies, which stand in the place of eigenvalues.
FREQUENCY = re.compile(r"resonances?|(resonance.)?frequenc(y|ies)|freq|f|fn|f_n", re.IGNORECASE)
_PARTS = {"": "", "re": "re", "real": "re", "im": "im", "imag": "im"}
# A name with any other sign in it, such as −λ, 1/α or |v|², is a formula.
_PLAIN = re.compile(r"(?!-)[\w\s.,()\[\]{}$\\:'-]{1,80}")


class Column(NamedTuple):
    """A heading such as "Im w_1_2": the quantity, the digits of its indices, and "re", "im" or ""."""

    quantity: str
    indices: tuple[str, ...] = ()
    part: str = ""


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name.replace("²", "^2")).casefold().strip()


def squeezed(name: str) -> str:
    """A name in lower case, without separators."""
    return re.sub(r"[\s_-]", "", _folded(name))


def lookalike(text: str) -> str | None:
    """Why a name or a title makes it unsafe to read numbers as eigenvalues and weights, if it does."""
    text = _folded(text[:1000])
    return next((reason for pattern, reason in _LOOKALIKES if pattern.search(text)), None)


def _parsed(name: str, meanings: dict[str, str]) -> Column | None:
    folded = _folded(name)
    if folded in ("-", "#"):
        return Column("skip")
    if not _PLAIN.fullmatch(folded):
        return None
    letters, indices = re.sub(r"[\W_0-9]", "", folded), tuple(re.findall(r"[0-9]+", folded))
    for word, part in _PARTS.items():
        for stem in (letters.removeprefix(word), letters.removesuffix(word)):
            if stem in meanings:
                return Column(meanings[stem], indices, part)
    return None


@lru_cache(maxsize=1024)
def _usual(name: str, expected: str) -> Column | None:
    return None if name in _CAPITALS else _parsed(name, _AT_POINTS.get(expected, _DATA))


class Vocabulary:
    """The names that hold in one file.

    `expected` is what follows the first column if nothing names it: "weights", "diagonal_weights", "Q" or a prior's
    "mean". `own` is the caller's ``names=``, from our names to the file's.
    """

    def __init__(self, expected: str, own: Any = None) -> None:
        self.expected = expected
        self.has_points = expected in _AT_POINTS
        self._meanings = _AT_POINTS.get(expected, _DATA)
        #: The meaning of each name that the caller gave, and those of them that the file has not shown so far.
        self.own: dict[str, Column] = {}
        if not isinstance(own, Mapping | None):
            raise InputError(f"names must be a dict such as {{'eigenvalues': 'my_name'}}, not {own!r:.60}")
        for ours, theirs in (own or {}).items():
            if not isinstance(ours, str) or (meaning := self.requested(ours)) is None:
                raise InputError(
                    f"names has the key {ours!r:.40}, but its keys are our names, such as "
                    + ("'x' and 'Q'" if expected == "Q" else "'eigenvalues', 'weights' or 'norming_constants'")
                    + ", and its values are the file's"
                )
            for name in theirs if isinstance(theirs, list | tuple) and meaning.quantity == "skip" else [theirs]:
                if not isinstance(name, str) or self.own.setdefault(name.strip(), meaning) != meaning:
                    raise InputError(f"names must give each quantity a name of its own, but has {name!r:.40}")
        self.unseen = set(self.own)

    def ours(self) -> "Vocabulary":
        """Without the caller's names, for fields to which they have been applied."""
        return Vocabulary(self.expected)

    def requested(self, name: str) -> Column | None:
        """The meaning of a name that the caller chose. Norming constants are read only at the caller's word."""
        return _parsed(name, self._meanings | dict.fromkeys(("normingconstants", "normingconstant"), NORMS))

    def column(self, name: str) -> Column | None:
        """What a heading means, if it is known. The caller's name for a matrix covers its entries, as A does A12."""
        for own, meaning in self.own.items():
            if name == own:
                self.unseen.discard(own)
                return meaning
        stems = {squeezed(own): own for own, meaning in self.own.items() if meaning == Column(meaning.quantity)}
        if stems and (found := _parsed(name, stems)) and (found.indices or found.part):
            self.unseen.discard(found.quantity)
            return found._replace(quantity=self.own[found.quantity].quantity)
        return _usual(name, self.expected) if len(name) <= 80 else None

    def heading(self, name: str) -> Column | None:
        """As `column`, in a table. There a name may have a unit, and frequencies may stand for the eigenvalues."""
        if found := self.column(name):
            return found
        bare = units.split(name)[0]
        return Column("eigenvalues") if not self.has_points and FREQUENCY.fullmatch(bare) else self.column(bare)

    def variable(self, name: str) -> str | None:
        """The quantity that a whole array of this name holds, if it is known."""
        found = self.column(name)
        return found.quantity if found and not found.indices and not found.part else None
