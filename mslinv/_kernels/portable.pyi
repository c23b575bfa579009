"""Arrays are C-ordered float64, complex ones as their views of (re, im) pairs. src_cython/ documents each kernel."""

from collections.abc import Callable

from .._core.arrays import Array

lane_count: int
local_terms: int
max_terms: int
spline_terms: int
gauss_points: int
info_columns: int
state_columns: int
piece_columns: int
flow_terms: int
flow_degrees: int
max_doubt: float
narrow_piece: float
flat_piece: float
max_perturbation: float
info_fields: dict[str, int]
state_fields: dict[str, int]

def legendre_table(t: Array, table: Array) -> None: ...
def legendre_values(edges: Array, series: Array, x: Array, out: Array) -> None: ...
def call_each(function: object, x: Array, out: Array) -> bool: ...
def call_each_matrix(function: object, x: Array, out: Array) -> bool: ...
def inspect_values(values: Array, is_complex: bool) -> tuple[float, float, bool]: ...
def sample_points(spans: list[tuple[float, float]], reach: float, points: Array, pieces: Array, x: Array) -> None: ...
def fit_pieces(x: Array, values: Array, rule: Array, series: Array, pieces: Array, sudden: Array) -> None: ...
def judge_potential(pieces: Array, harmless: float) -> list[int]: ...
def judge_positive(pieces: Array, tol: float, length: float, series: Array) -> list[int]: ...
def travel_time(medium: tuple[Array, Array, Array, Array], gauss: Array, weights: Array) -> float: ...
def steepness(info: Array, left_is_free: bool, right_is_free: bool, wavenumber: float) -> float: ...
def outline_pieces(edges: Array, series: Array, is_complex: bool, info: Array) -> tuple[float, float, float]: ...
def step_cuts(info: Array, m: int, has_medium: bool, lowest: float, unit: float, parts: Array) -> float: ...
def cut_steps(nodes: Array, parts: Array, out: Array) -> int: ...
def depth_margins(
    nodes: Array,
    time: Array,
    low: Array,
    lam: float,
    left_depth: float,
    right_depth: float,
    left_binds: bool,
    right_binds: bool,
    margins: Array,
) -> None: ...
def shot_vectors(
    state: Array,
    angles: Array,
    vectors: Array,
    grams: Array,
    is_complex: bool,
    miss: float,
    imbalance: float,
    apart: float,
    out: Array,
) -> int: ...
def fix_phases(vectors: Array, is_complex: bool, share: float) -> None: ...
def expand(
    edges: Array,
    series: Array,
    medium: tuple[Array, Array, Array, Array] | None,
    nodes: Array,
    gauss: Array,
    transform: Array,
    tol: float,
    unit: float,
    is_complex: bool,
    info: Array,
    matrices: Array,
    interrupt: object,
) -> None: ...
def advance(
    info: Array, matrices: Array, is_complex: bool, lam: Array, start: Array, slots: Array, normalise: bool, out: Array
) -> None: ...
def transfer(info: Array, matrices: Array, is_complex: bool, lam: Array, out: Array) -> None: ...
def classical(
    polynomials: Array, exponentiate: bool, is_complex: bool, lam: Array, start: Array, slots: Array, out: Array
) -> None: ...
def start_search(
    state: Array,
    first: int,
    m: int,
    left: int,
    right: int,
    unit: float,
    mean: float,
    low: float,
    high: float,
    bottom: float,
) -> None: ...
def count_below(
    info: Array,
    matrices: Array,
    is_complex: bool,
    left_basis: Array,
    left_slopes: Array,
    right_basis: Array,
    right_slopes: Array,
    unit: float,
    lam: Array,
    out: Array,
    interrupt: object,
) -> None: ...
def scalar_vectors(
    info: Array,
    matrices: Array,
    is_complex: bool,
    left_basis: Array,
    left_slopes: Array,
    right_basis: Array,
    right_slopes: Array,
    unit: float,
    lam: Array,
    out: Array,
) -> None: ...
def phase_level(levels: Array, weights: Array, phase: float) -> float: ...
def find_roots(
    info: Array,
    matrices: Array,
    is_complex: bool,
    left_basis: Array,
    left_slopes: Array,
    right_basis: Array,
    right_slopes: Array,
    first: float,
    unit: float,
    tol: float,
    size: float,
    mean: float,
    passes: int,
    state: Array,
    angles: Array,
    vectors: Array,
    grams: Array,
    interrupt: object,
) -> bool: ...
def list_roots(state: Array, barrier: float, values: Array) -> tuple[float, float, float]: ...
def graph_roots(
    info: Array,
    matrices: Array,
    is_complex: bool,
    bounds: Array,
    ends: Array,
    phases: Array,
    coupling: Array,
    has_flux: bool,
    mean: float,
    unit: float,
    lower: float,
    upper: float,
    tol: float,
    least: float,
    first: float,
    values: Array,
    pause: Callable[[], None],
) -> bool: ...
def segment_solutions(
    info: Array, matrices: Array, is_complex: bool, bounds: Array, lam: Array, ends: Array, values: Array
) -> None: ...
def shot_residuals(
    info: Array,
    matrices: Array,
    is_complex: bool,
    lam: Array,
    vectors: Array,
    sizes: Array,
    states: Array,
    left: Array,
    left_column: int,
    right: Array,
    right_column: int,
    weights: Array,
    basis: Array,
    fluxes: bool,
    out: Array,
) -> None: ...
def leaf_values(C: Array, is_complex: bool, tables: Array, out: Array) -> bool: ...
def follow_flow(
    edges: Array,
    series: Array,
    q0: float,
    rho: float,
    tol: float,
    powers: Array,
    powers_by_node: Array,
    weights: Array,
    states: Array,
    x: Array,
    epsilon0: Array,
    probes: Array,
) -> int: ...
def judge_priors(
    matrix: Array,
    data: Array,
    entries: int,
    squares: float,
    freedom: float,
    least_noise: float,
    noise_cost: float,
    sizes: tuple[int, ...],
    tables: list[Array],
    tails: Array,
    out: Array,
) -> None: ...
def noise_levels(
    squares: Array, freedom: Array, known: Array, shapes: Array, least_freedom: float, iterations: int, levels: Array
) -> None: ...
def spline_swings(x: Array, y: Array, curves: Array, swing: Array) -> None: ...
def factor_band(rows: Array) -> None: ...
def sample_gradients(table: tuple[Array, ...], swing: Array, moments: Array, out: Array) -> None: ...
def solve_stack(
    table: tuple[Array, ...],
    samples: Array,
    left_slopes: Array,
    right_slopes: Array,
    tol: float,
    rule: Array,
    verdicts: Array,
    values: Array,
    weights: Array,
    d_values: Array,
    d_weights: Array,
) -> None: ...
def solve_scalar(
    edges: Array,
    series: Array,
    left_slopes: Array,
    right_slopes: Array,
    gauss: Array,
    transform: Array,
    tol: float,
    miss: float,
    values: Array,
    vectors: Array,
    interrupt: Callable[[], None],
) -> bool: ...
