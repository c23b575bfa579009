"""What people call the variables and columns of their files."""

import re
import unicodedata
from typing import NamedTuple

#: Each quantity and its spellings, in lower case and without separators.
_SPELLINGS = {
    "eigenvalues": "eigenvalues eigenvalue eigenvals eigenval eigvals eigval eigs eig lambdas lambda lams lam λ",
    "weights": "weights weight weightmatrices weightmatrix spectralweights spectralweight alphas alpha α w",
    "vectors": "vectors vector vecs vec v",
    "diagonal_weights": "diagonalweights diagonalweight",
    "interval": "interval domain xspan",
    "T_left": "tleft left leftend",
    "H_left": "hleft",
    "T": "t",
    "H": "h",
    "breakpoints": "breakpoints breakpoint",
    "x": "x grid position",
    "Q": "q qx potential",
    "skip": "skip index idx i j k n no nr number id row level unnamed note notes comment comments remark remarks label "
    "name",
}
_MEANING = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
# As in λ_n, α_k and "eigenvalue (λ)".
for _quantity in ("eigenvalues", "weights", "vectors"):
    _words = _SPELLINGS[_quantity].split()
    _MEANING |= {word + tail: _quantity for word in _words for tail in ("n", "k", *_words)}

#: Names of quantities that look like ours and are not, with what to do about each.
_LOOKALIKES = (
    (
        re.compile(r"sqrt|√|square.?root|(?<![a-z])(rho|omega|freq|wave.?number)|[ρω]|(λ|lambda)\s*(\^|\*\*)"),
        "suggests a root or a power of λ, or a frequency: give the eigenvalues λ = ρ² themselves, named 'eigenvalue'",
    ),
    (
        re.compile(r"norming|(?<![a-z])norms?(?![a-z])|normali[sz]\w+.?(const|num|fact)|1\s*/\s*(α|alpha|w)"),
        "suggests norming constants, whose scale depends on a convention: give the weights α = 1 / ∫S², named "
        "'weight', or use SpectralData.from_norming_constants",
    ),
    (
        re.compile(r"^mult"),
        "suggests multiplicities: leave them out, and repeat each multiple eigenvalue instead",
    ),
)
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


def column(name: str) -> Column | None:
    """What a heading means, if it is known."""
    name = _folded(name)
    if name in ("-", "#"):
        return Column("skip")
    if not _PLAIN.fullmatch(name):
        return None
    letters, indices = re.sub(r"[\W_0-9]", "", name), tuple(re.findall(r"[0-9]+", name))
    for word, part in _PARTS.items():
        for stem in (letters.removeprefix(word), letters.removesuffix(word)):
            if stem in _MEANING:
                return Column(_MEANING[stem], indices, part)
    return None


def squeezed(name: str) -> str:
    """A name in lower case, without separators."""
    return re.sub(r"[\s_-]", "", _folded(name))


def variable(name: str) -> str | None:
    """The quantity that a whole array of this name holds, if it is known."""
    found = column(name)
    return found.quantity if found and not found.indices and not found.part else None


def lookalike(text: str) -> str | None:
    """Why a name or a title makes it unsafe to read numbers as eigenvalues and weights, if it does."""
    text = _folded(text[:1000])
    return next((reason for pattern, reason in _LOOKALIKES if pattern.search(text)), None)
