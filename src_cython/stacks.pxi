# From a stack of sampled scalar potentials to eigenvalues, weights and their derivatives, one potential to a lane.
#
# The search is that of roots.pxi, on the steps of taylor.pxi. For the normalised eigenfunction y and its weight α,
#     δλ = ∫ y² δq,      δα = 2α ∫ y (w − y ∫ y w) δq,
# where w is the derivative in λ of the solution that meets the right condition and is y at the eigenvalue.

#: A potential is taken if no solution can grow by more than e to this power, so that no shot needs rescaling.
cdef double MOST_GROWTH = 200

cdef enum:
    # What is kept at a node: y, y' and ∫y² of the shot from the left; y and y' of that from the right; the next step.
    FROM_LEFT = 0
    FROM_RIGHT = 3
    NEXT_STEP = 5
    NODE = 13

cdef struct Stack:
    Table table
    End left
    End right
    index levels
    double length
    double unit
    double tol
    double binding  # how far below q the ends can bind a state
    const double* rule


cdef Real bound_curves(Stack* stack, Real* curves, Real* low, Real* high, Real* mean) noexcept nogil:
    """Bounds on each potential, and its mean. Returns 1 where it is taken; any other is replaced by zero."""
    cdef index gap
    cdef int n
    cdef double width
    cdef Real least, most, term, taken
    low[0], high[0], mean[0] = splat(INFINITY), splat(-INFINITY), splat(0)
    for gap in range(stack.table.count - 1):
        if stack.table.x[gap] < stack.table.x[gap + 1]:
            width = (stack.table.x[gap + 1] - stack.table.x[gap]) / stack.length
            least = most = curves[gap * SPLINE_TERMS]
            mean[0] = mean[0] + least * width
            for n in range(1, SPLINE_TERMS):
                term = curves[gap * SPLINE_TERMS + n]
                least, most = least + smaller(term, splat(0)), most + larger(term, splat(0))
                mean[0] = mean[0] + term * (width / (n + 1))
            low[0], high[0] = smaller(low[0], least), larger(high[0], most)
    # A mean that is not finite makes this NaN.
    most = high[0] - low[0] + stack.binding + (magnitude(mean[0]) + magnitude(high[0])) * 1e-12
    taken = if_less(most, splat((MOST_GROWTH / stack.length) ** 2), splat(1), splat(0))
    for gap in range((stack.table.count - 1) * SPLINE_TERMS):
        curves[gap] = if_less(splat(0), taken, curves[gap], splat(0))
    low[0], high[0] = if_less(splat(0), taken, low[0], taken), if_less(splat(0), taken, high[0], taken)
    mean[0] = if_less(splat(0), taken, mean[0], taken)
    return taken


cdef void end_angle(Stack* stack, TaylorMesh* mesh, Real lam, Real* out) noexcept nogil:
    """What `update` needs of a shot from the left: θ, its rate, the whole angle, and the growth."""
    cdef Real[8] step
    cdef Real[2] state, rate
    cdef Real zeros = splat(0), sign = splat(1), product
    cdef index i
    end_state(&stack.left, &state[0])
    rate[0] = rate[1] = splat(0)
    for i in range(mesh.steps):
        taylor_step(mesh, i, lam, &step[0])
        carry_with_rate(&step[0], &state[0], &rate[0])
        product = state[0] * sign
        zeros, sign = if_less(product, splat(0), zeros + 1.0, zeros), if_less(product, splat(0), -sign, sign)
    cdef Real excess = lam - mesh.potential[(mesh.steps - 1) * SPLINE_TERMS]
    cdef Real kappa = root(larger(magnitude(excess), splat(LEAST_SCALE * stack.unit)))
    cdef Real y = state[0] * kappa, dy = rate[0] * kappa, size = inverse(y * y + state[1] * state[1])
    cdef Real miss = angle(magnitude(y), state[1] * sign)
    miss = miss - (angle(kappa, splat(stack.right.slopes[0])) if stack.right.rank else splat(M_PI))
    out[0], out[1] = miss - nearest(miss * (1 / M_PI)) * M_PI, (state[1] * dy - y * rate[1]) * size
    out[2], out[3] = miss + zeros * M_PI, (y * dy + state[1] * rate[1]) * size


cdef void search_stack(Stack* stack, TaylorMesh* mesh, Search* searches) noexcept nogil:
    """Run one search in each lane. A state that is left with DONE ≠ 1 has failed."""
    cdef Real[4] found
    cdef Real lam = splat(0)
    cdef double theta, rate
    cdef index k
    cdef int j
    cdef bint wanted, pending
    for _ in range(EASY_PASSES):
        pending = False
        for k in range(stack.levels + 1):
            wanted = False
            for j in range(LANES):
                wanted |= searches[j].state[k * STATE + DONE] == 0
                put(&lam, j, searches[j].state[k * STATE + TRIAL])
            if wanted:
                end_angle(stack, mesh, lam, &found[0])
                for j in range(LANES):
                    if searches[j].state[k * STATE + DONE] == 0:
                        theta, rate = get(found[0], j), get(found[1], j)
                        pending |= not update(searches + j, k, 1, &theta, &rate, get(found[2], j), get(found[3], j))
        if not pending:
            return
        for j in range(LANES):
            share_brackets(searches + j)


cdef inline void reverse_step(Real* step, Real* out) noexcept nogil:
    invert_step(1, step, out)
    invert_step(1, step + 4, out + 4)


cdef void join_stack(Stack* stack, TaylorMesh* mesh, Real lam, Real square, Real* nodes, Real* out) noexcept nogil:
    """Shots from both ends, joined where the product of their sizes is largest, as in vectors.pxi. `square` is κ².

    Gives the weight; Rayleigh's correction of λ; the node of the joint; and the factor of the shot from the right.
    """
    cdef Real[3] state
    cdef Real[8] step
    cdef Real[7] joint
    cdef Real best = splat(-1), size
    cdef Real* node
    cdef index i
    cdef int j
    end_state(&stack.left, &state[0])
    state[2] = splat(0)
    for i in range(mesh.steps + 1):
        node = nodes + i * NODE
        node[0], node[1], node[2] = state[0], state[1], state[2]
        if i < mesh.steps:
            taylor_step(mesh, i, lam, node + NEXT_STEP)
            carry_state(&state[0], node + NEXT_STEP, 1)
    end_state(&stack.right, &state[0])
    state[2] = splat(0)
    clear(&joint[0], 7)
    for i in range(mesh.steps, -1, -1):
        node = nodes + i * NODE
        if i < mesh.steps:
            reverse_step(node + NEXT_STEP, &step[0])
            carry_state(&state[0], &step[0], -1)
        node[<int>FROM_RIGHT], node[FROM_RIGHT + 1] = state[0], state[1]
        size = (abs2(node[0]) * square + abs2(node[1])) * (abs2(state[0]) * square + abs2(state[1]))
        for j in range(3):
            joint[j] = if_less(best, size, node[j], joint[j])
            joint[3 + j] = if_less(best, size, state[j], joint[3 + j])
        joint[6], best = if_less(best, size, splat(i), joint[6]), larger(best, size)
    out[3] = (joint[0] * joint[3] * square + joint[1] * joint[4]) / (abs2(joint[3]) * square + abs2(joint[4]))
    out[0] = inverse(joint[2] + joint[5] * out[3] * out[3])
    out[1], out[2] = (joint[1] * joint[3] - joint[0] * joint[4]) * out[3] * out[0], joint[6]


cdef void stack_moments(
    Stack* stack, TaylorMesh* mesh, Real lam, Real* nodes, Real* joined, Real* of_value, Real* of_weight
) noexcept nogil:
    """The moments on each gap of the derivatives by q, from what `join_stack` left.

    w is carried from the right, the way in which it grows. Its source is the joined y, which is right everywhere.
    """
    cdef index i, size = (stack.table.count - 1) * SPLINE_TERMS
    cdef Real[8] step
    cdef Real[2] state, rate
    cdef Real left = root(joined[0]), right = left * joined[3], overlap = splat(0)
    cdef Real* node
    cdef int j
    clear(of_value, size)
    clear(of_weight, size)
    state[0] = state[1] = rate[0] = rate[1] = splat(0)
    for i in range(mesh.steps, -1, -1):
        node = nodes + i * NODE
        if i < mesh.steps:
            reverse_step(node + NEXT_STEP, &step[0])
            carry_with_rate(&step[0], &state[0], &rate[0])
        for j in range(2):
            state[j] = if_less(splat(i), joined[2], node[FROM_LEFT + j] * left, node[FROM_RIGHT + j] * right)
        if i < mesh.steps:
            step_moments(mesh, i, lam, &state[0], &rate[0], stack.rule, of_value + mesh.step[i].gap * SPLINE_TERMS,
                         of_weight + mesh.step[i].gap * SPLINE_TERMS)
    for i in range(stack.table.count - 1):
        overlap = overlap + of_weight[i * SPLINE_TERMS]
    for i in range(size):
        of_weight[i] = (of_weight[i] - of_value[i] * overlap) * (joined[0] * 2.0)


cdef Real certain_values(Stack* stack, Search* searches, index k, Real* gap) noexcept nogil:
    """Eigenvalue k of each lane, or NaN if it was not found; and the distance to its nearer neighbour, or else 0."""
    cdef Real lam = splat(0)
    cdef double* state
    cdef double distance
    cdef int j
    for j in range(LANES):
        state = searches[j].state + k * STATE
        distance = state[STATE + VALUE] - state[<int>VALUE] if state[STATE + DONE] == 1 else 0
        if k:
            distance = min(distance, state[<int>VALUE] - state[VALUE - STATE])
        put(&lam, j, state[<int>VALUE] if state[<int>DONE] == 1 else NAN)
        put(gap, j, distance)
    return lam


def solve_stack(
    tuple table, const double[:, ::1] samples, const double[::1] left_slopes, const double[::1] right_slopes,
    double tol, const double[:, ::1] rule, double[:, ::1] verdicts, double[:, ::1] values,
    double[:, ::1] weights, double[:, :, ::1] d_values, double[:, :, ::1] d_weights,
):
    """The lowest eigenvalues and weights for each row of `samples` and, unless these have no rows, their derivatives.

    A row of `verdicts` gets 1 if the results meet `tol` and 0 if they must not be used, and then what
    `join_samples` returned. `rule` is as for `step_moments`.
    """
    cdef Stack stack
    stack.table = open_table(table[0], table[1], table[2], table[3])
    cdef index rows = samples.shape[0], count = stack.table.count, levels = values.shape[1], batch, first, k
    cdef bint derivatives = d_values.shape[0] > 0
    require(verdicts.shape[0] == values.shape[0] == weights.shape[0] == rows > 0 and weights.shape[1] == levels > 0)
    require(samples.shape[1] == count and verdicts.shape[1] == rule.shape[0] == 2 and rule.shape[1] == POINTS)
    if derivatives:
        require(d_values.shape[0] == d_weights.shape[0] == rows and d_values.shape[1] == d_weights.shape[1] == levels)
        require(d_values.shape[2] == d_weights.shape[2] == count)
    stack.left, stack.right = scalar_end(left_slopes), scalar_end(right_slopes)
    stack.length = stack.table.x[count - 1] - stack.table.x[0]
    require(1e-100 < stack.length < 1e100)
    cdef double binding = end_binding(&stack.left, &stack.right, stack.length)
    stack.unit, stack.levels, stack.tol, stack.binding = (M_PI / stack.length) ** 2, levels, tol, binding
    stack.rule = &rule[0, 0]
    if not binding < (MOST_GROWTH / stack.length) ** 2:
        verdicts[:, :] = 0
        return

    cdef double waves = stack.unit * (levels + 1.1) ** 2, reach
    cdef index most = count + <index>(MOST_GROWTH + M_PI * (levels + 2))  # steps, by the bound on `reach`
    cdef Scratch steps = Scratch(batches(most * sizeof(TaylorStep) // sizeof(double) + 1), False)
    cdef Scratch states = Scratch((levels + 1) * STATE, False, True)
    cdef Scratch on_steps = Scratch(most * (SPLINE_TERMS + NODE + 4 * Z_TERMS) + NODE, False)
    cdef Scratch on_gaps = Scratch(count * (3 * SPLINE_TERMS + 4) + BAND, False)
    cdef TaylorMesh mesh = TaylorMesh(0, 0, 0, <TaylorStep*>steps.data, <Real*>on_steps.data, NULL)
    cdef Real* nodes = mesh.potential + most * SPLINE_TERMS
    mesh.matrices = nodes + (most + 1) * NODE
    cdef Real* y = <Real*>on_gaps.data
    cdef Real* swing = y + count
    cdef Real* curves = swing + count
    cdef Real* of_value = curves + count * SPLINE_TERMS
    cdef Real* of_weight = of_value + count * SPLINE_TERMS
    cdef Real* work = of_weight + count * SPLINE_TERMS
    cdef Search[LANES] searches
    cdef Real[2] verdict
    cdef Real[4] joined
    cdef Real low = splat(0), high = low, mean = low, gap = low, lam, error
    cdef int j
    with nogil:
        for batch in range(batches(rows)):
            first = batch * LANES
            gather(y, &samples[0, 0], first, rows, count)
            verdict[1] = join_samples(&stack.table, y, curves, swing, work)
            verdict[0] = bound_curves(&stack, curves, &low, &high, &mean)
            reach = largest(high - low) + binding + waves
            cut_gaps(&stack.table, curves, reach, &mesh)
            choose_lengths(&mesh, reach, stack.unit)
            expand_gaps(&mesh)
            for j in range(LANES):
                searches[j] = Search(<double*>states.data + j * (levels + 1) * STATE, levels + 1, 0, stack.unit,
                                     min(tol, NEWTON_TOL), 0.05 * fabs(get(low, j)), NAN, NULL)
                start_states(searches[j].state, levels + 1, 0, 1, stack.left.rank, stack.right.rank, stack.unit,
                             get(mean, j), get(low, j), get(high, j), get(low, j) - binding - 0.1 * stack.unit)
                share_brackets(&searches[j])
            search_stack(&stack, &mesh, &searches[0])
            for k in range(levels):
                lam = certain_values(&stack, &searches[0], k, &gap)
                join_stack(&stack, &mesh, lam, magnitude(lam - mean) + stack.unit, nodes, &joined[0])
                # The correction is an independent measure of the error. NaN fails each test.
                error = magnitude(joined[1]) + (magnitude(lam) + magnitude(low)) * EPSILON
                verdict[0] = if_less(error, (magnitude(lam) + stack.unit) * tol, verdict[0], splat(0))
                verdict[0] = if_less(error * 4.0, gap * GAP_SHARE, verdict[0], splat(0))
                verdict[0] = if_less(splat(0), joined[0], verdict[0], splat(0))
                scatter(&lam, &values[0, k], first, rows, levels, 1)
                scatter(&joined[0], &weights[0, k], first, rows, levels, 1)
                if derivatives:
                    stack_moments(&stack, &mesh, lam, nodes, &joined[0], of_value, of_weight)
                    sample_gradient(&stack.table, of_value, swing, work)
                    scatter(work, &d_values[0, k, 0], first, rows, levels * count, count)
                    sample_gradient(&stack.table, of_weight, swing, work)
                    scatter(work, &d_weights[0, k, 0], first, rows, levels * count, count)
            scatter(&verdict[0], &verdicts[0, 0], first, rows, 2, 2)
