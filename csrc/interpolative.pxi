# The row interpolative decomposition of one sample block: S[order[k:]] = E S[order[:k]].
#
# Each of four methods factors the weighted block as (W S)[order] = L Q, with L lower trapezoidal
# and orthonormal rows in Q. The rank k is read off L, and E = L21 inv(L11) with L11 of order k.
# In exact arithmetic pivoted Gram-Schmidt, pivoted Cholesky of the Gram matrix and geqp3 choose the
# same pivots. The blocked LQ of `by_panels` chooses others, so its E is checked for growth.

cdef extern from "gram_schmidt.h" nogil:
    enum: HSS_STRIP
    void hss_sum_and_max(double*, const double*, Py_ssize_t, double*, double*)
    void hss_step_float32(P, Py_ssize_t, Py_ssize_t, P, P, P, P)
    void hss_step_float64(P, Py_ssize_t, Py_ssize_t, P, P, P, P)
    void hss_step_complex64(P, Py_ssize_t, Py_ssize_t, P, P, P, P)
    void hss_step_complex128(P, Py_ssize_t, Py_ssize_t, P, P, P, P)

cdef enum:
    SMALL_BLOCK = 16384  # entries up to which a block stays in cache, and Gram-Schmidt wins
    PANEL = 32
    NO_RANK = -1  # no rank meets its limit
    UNDECIDED = -2  # this method does not apply to the block, so the next is tried

cdef double LARGEST_COEFFICIENT = 12  # of |E|, above which `by_panels` gives way to geqp3
cdef double GRAM_HEADROOM = 100  # Cholesky needs limit^2 > GRAM_HEADROOM eps |W S|_F^2


cdef struct Truncation:
    double* weights  # one for each row
    double* limits  # rank k is accepted if its measure is at most limits[k]
    bint by_pivot  # the measure: the next pivot, or else the Frobenius norm of the remainder
    double residual  # on return, the Frobenius norm of the remainder


cdef struct Scratch:
    char* block
    char* factor
    char* work
    double* norms
    double* tails
    int* pivots


cdef inline bint gram_is_cheap(Py_ssize_t m, Py_ssize_t d) noexcept nogil:
    return m <= 3 * d


cdef inline Kind kind_of(scalar* a) noexcept nogil:
    if scalar is float:
        return FLOAT32
    elif scalar is double:
        return FLOAT64
    elif scalar is cython.floatcomplex:
        return COMPLEX64
    else:
        return COMPLEX128


cdef inline double roundoff(Kind kind) noexcept nogil:
    return FLT_EPSILON if kind == FLOAT32 or kind == COMPLEX64 else DBL_EPSILON


cdef int numerical_rank(scalar* L, int m, int columns, double remainder, Truncation* cut,
                        double* tails) noexcept nogil:
    """The rank, given `columns` columns of L and the squared norm of what they leave."""
    cdef Py_ssize_t k
    cdef double measure
    tails[columns] = remainder
    for k in range(columns - 1, -1, -1):
        tails[k] = tails[k + 1] + squared_norm(L + k + k * m, m - k)
    for k in range(columns + 1):
        measure = squared(L[k + k * m]) if cut.by_pivot and k < columns else tails[k]
        if sqrt(measure) <= cut.limits[k]:
            cut.residual = sqrt(tails[k])
            return <int>k
    return NO_RANK


cdef inline int padded_rows(int m) noexcept nogil:
    return (m + HSS_STRIP - 1) // HSS_STRIP * HSS_STRIP


cdef void project_out(scalar* X, int ld, int d, scalar* l, scalar* old, scalar* q,
                      scalar* dots) noexcept nogil:
    """X -= l old^T, and then l = X conj(q). Both l and dots have room for two vectors."""
    cdef int i
    if scalar is float:
        hss_step_float32(X, ld, d, l, old, q, l)
    elif scalar is double:
        hss_step_float64(X, ld, d, l, old, q, l)
    else:
        for i in range(ld):
            l[ld + i].real, l[ld + i].imag = -l[i].imag, l[i].real
        if scalar is cython.floatcomplex:
            hss_step_complex64(X, 2 * ld, d, l, old, q, dots)
        else:
            hss_step_complex128(X, 2 * ld, d, l, old, q, dots)
        for i in range(ld):
            l[i].real = dots[i].real + dots[ld + i].imag
            l[i].imag = dots[i].imag - dots[ld + i].real
    add_flops(kind_of(X), 4.0 * ld * d)


cdef int by_gram_schmidt(scalar* s, Matrix shape, Truncation* cut, Scratch* scratch,
                         int64_t* order) noexcept nogil:
    """Pivoted Gram-Schmidt on the rows, stopped at the first accepted rank.

    The rank-1 update X -= l q^T of a step is fused with the product X conj(q) of the next one,
    so that a step reads X once. Row norms are downdated, and recomputed after cancellation.
    """
    cdef int m = shape.m, d = shape.n, ld = padded_rows(m), k = 0
    cdef scalar* X = <scalar*>scratch.block
    cdef scalar* L = <scalar*>scratch.factor
    cdef scalar* l = <scalar*>scratch.work
    cdef scalar* dots = l + 2 * ld
    cdef scalar* old = dots + 2 * ld
    cdef scalar* q = old + d
    cdef double* norms = scratch.norms
    cdef double* free_rows = scratch.tails  # 1 until a row is a pivot, and then 0
    cdef double tail, largest, exact = INFINITY, size, cancelled = sqrt(roundoff(kind_of(s)))
    cdef Py_ssize_t i, j, row
    memset(X, 0, ld * d * sizeof(scalar))
    memset(l, 0, (4 * ld + 2 * d) * sizeof(scalar))
    scale_rows_typed(s, shape, cut.weights, X, ld)
    for i in range(ld):
        norms[i], free_rows[i] = 0, i < m
    while True:
        hss_sum_and_max(norms, free_rows, ld, &tail, &largest)
        if exact == 0:
            exact = largest
        elif largest <= exact * cancelled:  # the downdated norms have lost their digits
            memset(q, 0, d * sizeof(scalar))
            project_out(X, ld, d, l, old, q, dots)
            memset(norms, 0, m * sizeof(double))
            add_row_squares(X, Matrix(NULL, m, d, ld), 1, norms)
            exact = 0
            continue
        if sqrt(max(largest if cut.by_pivot else tail, 0)) <= cut.limits[k]:
            break
        if k == min(m, d) or not 0 < largest < INFINITY:
            return NO_RANK
        row = 0
        while norms[row] != largest:
            row += 1
        order[k], free_rows[row] = row, 0
        for j in range(d):
            q[j] = X[row + j * ld] - l[row] * old[j]
        size = 1 / sqrt(squared_norm(q, d))
        for j in range(d):
            q[j] = times(q[j], size)
        project_out(X, ld, d, l, old, q, dots)
        memcpy(L + k * m, l, m * sizeof(scalar))
        subtract_squares(l, m, norms)
        old, q, k = q, old, k + 1
    j = k
    for i in range(m):
        if free_rows[i]:
            order[j], j = i, j + 1
    cut.residual = sqrt(max(tail, 0))
    memcpy(X, L, k * m * sizeof(scalar))
    gather_typed(X, 1, m, order, NULL, Matrix(<char*>L, m, k, m))
    return k


cdef int by_cholesky(scalar* X, int m, int d, Truncation* cut, Scratch* scratch,
                     int64_t* order) noexcept nogil:
    """Pivoted Cholesky of X X*: all level 3 BLAS, but accurate only to sqrt(eps) |X|."""
    cdef Kind kind = kind_of(X)
    cdef scalar* L = <scalar*>scratch.factor
    cdef double limit = INFINITY, total = 0
    cdef Py_ssize_t i, j
    cdef int columns, info
    for i in range(min(m, d) + 1):
        if cut.limits[i] >= 0:
            limit = min(limit, cut.limits[i])
    memset(scratch.norms, 0, m * sizeof(double))
    add_row_squares(X, Matrix(NULL, m, d, m), 1, scratch.norms)
    for i in range(m):
        total += scratch.norms[i]
    if not gram_is_cheap(m, d) or not GRAM_HEADROOM * roundoff(kind) * total < limit * limit < total:
        return UNDECIDED
    cdef Number one = number(kind, 1), zero = number(kind, 0)
    cdef Number negligible = number(kind, limit * limit / m)
    will_use(kind, L, m, m, m)
    will_use(kind, scratch.work, m, 2, m)
    will_use(FLOAT32, scratch.pivots, m, 1, m)
    (<Call10>HERK[<int>kind])(<char*>b"L", <char*>b"N", &m, &d, &one, X, &m, &zero, L, &m)
    (<Call9>PSTRF[<int>kind])(<char*>b"L", &m, L, &m, scratch.pivots, &columns, &negligible,
                              scratch.work, &info)
    add_flops(kind, <double>m * m * (d + columns / 3.0))
    columns = min(columns, d)
    for j in range(columns):
        total -= squared_norm(L + j + j * m, m - j)
    for i in range(m):
        order[i] = scratch.pivots[i] - 1
    info = numerical_rank(L, m, columns, max(total, 0) if columns < m else 0, cut, scratch.tails)
    # pstrf stopped because the next pivot is below the limit, so `columns` is the rank by pivots.
    if info == NO_RANK and cut.by_pivot and columns < min(m, d) and cut.limits[columns] >= 0:
        cut.residual = sqrt(scratch.tails[columns])
        return columns
    return info


cdef vectorised sum_columns_mod(scalar* X, Matrix shape, scalar* Z, int width,
                                double* sums) noexcept nogil:
    """Z[:, c] = the sum of X[:, j] over j mod width = c; sums = the squared row norms of X."""
    cdef Py_ssize_t i, j, m = shape.m
    cdef scalar* source
    cdef scalar* target
    memset(Z, 0, m * width * sizeof(scalar))
    memset(sums, 0, m * sizeof(double))
    for j in range(shape.n):
        source, target = X + j * shape.ld, Z + j % width * m
        for i in range(m):
            target[i] += source[i]
            sums[i] += squared(source[i])


cdef int by_panels(scalar* X, int m, int d, Truncation* cut, Scratch* scratch,
                   int64_t* order) noexcept nogil:
    """Blocked Householder LQ, stopped at the first panel that meets its limit. L replaces X.

    A panel's pivot rows are those of LU with partial pivoting on a sketch of the remainder. The
    columns of a sample are random already, so sums of them serve as that sketch.
    """
    cdef Kind kind = kind_of(X)
    cdef scalar* Z = <scalar*>scratch.factor
    cdef double[2 * PANEL * PANEL] T
    cdef int[PANEL] swaps
    cdef int i, k = 0, last = min(m, d), width, info, one = 1
    cdef Matrix rest, panel, below
    cdef double remainder
    fill_range(order, m)
    while last > 0 and cut.limits[last] < 0:
        last -= 1
    while True:
        rest = window(kind, Matrix(<char*>X, m, d, m), k, k, m - k, d - k)
        width, remainder = min(<int>PANEL, last - k), 0
        sum_columns_mod(<scalar*>rest.data, rest, Z, max(width, 1), scratch.norms)
        for i in range(rest.m):
            remainder += scratch.norms[i]
        if width == 0 or sqrt(remainder) <= cut.limits[k]:
            return numerical_rank(X, m, k, remainder, cut, scratch.tails)
        getrf(kind, Matrix(<char*>Z, rest.m, width, rest.m), swaps, order + k)
        (<Call7>LASWP[<int>kind])(&d, X + k, &m, &one, &width, swaps, &one)
        panel = Matrix(<char*>Z, rest.n, width, rest.n)
        below = window(kind, rest, width, 0, rest.m - width, rest.n)
        copy_matrix(kind, rest, True, True, panel)
        will_use(kind, scratch.work, max(below.m, width), width, max(below.m, width))
        (<Call9>GEQRT[<int>kind])(&panel.m, &width, &width, Z, &panel.ld, T, &width, scratch.work,
                                  &info)
        copy_matrix(kind, panel, True, True, window(kind, rest, 0, 0, width, width))
        (<Call14>GEMQRT[<int>kind])(<char*>b"R", <char*>b"N", &below.m, &below.n, &width, &width, Z,
                                    &panel.ld, T, &width, below.data, &m, scratch.work, &info)
        add_flops(kind, householder_flops(panel.m, width) + 4.0 * below.m * below.n * width)
        k += width


cdef int by_geqp3(scalar* X, int m, int d, Truncation* cut, Scratch* scratch,
                  int64_t* order) noexcept nogil:
    """LAPACK's pivoted QR of X^T, to the end. L replaces X."""
    cdef Kind kind = kind_of(X)
    cdef scalar* Y = <scalar*>scratch.factor
    cdef int i, info, steps = min(m, d), length = PANEL * (m + 1) + 2 * m
    cdef char* tau = scratch.work + length * sizeof(scalar)
    transpose_typed(X, m, Matrix(<char*>Y, d, m, d))
    memset(scratch.pivots, 0, m * sizeof(int))
    will_use(kind, scratch.work, length + steps, 1, 1)
    will_use(FLOAT64, scratch.norms, m, 2, m)
    if kind >= COMPLEX64:
        (<Call10>GEQP3[<int>kind])(&d, &m, Y, &d, scratch.pivots, tau, scratch.work, &length,
                                   scratch.norms, &info)
    else:
        (<Call9>GEQP3[<int>kind])(&d, &m, Y, &d, scratch.pivots, tau, scratch.work, &length, &info)
    for i in range(m):
        order[i] = scratch.pivots[i] - 1
    add_flops(kind, householder_flops(d, m))
    transpose_typed(Y, d, Matrix(<char*>X, m, steps, m))
    return numerical_rank(X, m, steps, 0, cut, scratch.tails)


cdef vectorised unscale_column(scalar* x, Py_ssize_t length, double weight, double* inverse,
                               scalar* out, double* sizes) noexcept nogil:
    """One column of E: out = weight x * inverse. sizes = max(sizes, |x|^2), keeping any NaN."""
    cdef Py_ssize_t i
    cdef double size
    for i in range(length):
        size, out[i] = squared(x[i]), times(x[i], weight * inverse[i])
        sizes[i] = size if (size > sizes[i]) | (size != size) else sizes[i]


cdef double coefficients(scalar* L, int m, int k, double* weights, int64_t* order, double* inverse,
                         scalar* E) noexcept nogil:
    """E = inv(W2) L21 inv(L11) W1, for the row weights W. Returns max |L21 inv(L11)|."""
    cdef Py_ssize_t i, j, rest = m - k
    cdef double largest = 0
    cdef double* sizes = inverse + rest
    trsm(kind_of(L), b'R', b'L', b'N', b'N', Matrix(<char*>L, k, k, m),
         Matrix(<char*>(L + k), m - k, k, m))
    for i in range(rest):
        inverse[i] = 1 / weights[order[k + i]]
    memset(sizes, 0, rest * sizeof(double))
    for j in range(k):
        unscale_column(L + k + j * m, rest, weights[order[j]], inverse, E + j * rest, sizes)
    for i in range(rest):
        if not sizes[i] <= largest:
            largest = sizes[i] if sizes[i] == sizes[i] else INFINITY
    return sqrt(largest)


cdef int interpolate_typed(scalar* s, Matrix shape, Truncation* cut, Scratch* scratch,
                           int64_t* order, char* E) noexcept nogil:
    cdef scalar* X = <scalar*>scratch.block
    cdef scalar* L = <scalar*>scratch.factor
    cdef int k, m = shape.m, d = shape.n
    if <Py_ssize_t>m * d <= SMALL_BLOCK:
        k = by_gram_schmidt(s, shape, cut, scratch, order)
    else:
        scale_rows_typed(s, shape, cut.weights, X, m)
        k = by_cholesky(X, m, d, cut, scratch, order)
    if k == UNDECIDED and not cut.by_pivot:
        k = by_panels(X, m, d, cut, scratch, order)
        if k == NO_RANK or coefficients(X, m, k, cut.weights, order, scratch.norms,
                                        <scalar*>E) <= LARGEST_COEFFICIENT:
            return k
        scale_rows_typed(s, shape, cut.weights, X, m)
        k = UNDECIDED
    if k == UNDECIDED:
        k, L = by_geqp3(X, m, d, cut, scratch, order), X
    if k > 0:
        coefficients(L, m, k, cut.weights, order, scratch.norms, <scalar*>E)
    return k


cdef int interpolate_block(Kind kind, Matrix s, Truncation* cut, Scratch* scratch, int64_t* order,
                           char* E) noexcept nogil:
    if kind == FLOAT32:
        return interpolate_typed(<float*>s.data, s, cut, scratch, order, E)
    if kind == FLOAT64:
        return interpolate_typed(<double*>s.data, s, cut, scratch, order, E)
    if kind == COMPLEX64:
        return interpolate_typed(<float complex*>s.data, s, cut, scratch, order, E)
    return interpolate_typed(<double complex*>s.data, s, cut, scratch, order, E)


cdef Batch scratch_space(Batch samples):
    """`block`, `factor` and `work`. The largest block need not be the one that needs most."""
    cdef Py_ssize_t t, m, d, block = 0, factor = 0, work = 0
    for t in range(samples.count):
        m, d = samples.items[t].m, samples.items[t].n
        block = max(block, (m + HSS_STRIP) * d)
        factor = max(factor, m * (max(m, d) if gram_is_cheap(m, d) else d))
        work = max(work, 2 * d + 2 * PANEL * (m + 1) + 4 * (m + HSS_STRIP))
    return allocate(samples.kind, 3, [block, factor, work], 1)


cdef tuple interpolate_batch(Batch samples, double[:, ::1] weights, double[:, ::1] limits,
                             bint by_pivot, cnp.npy_bool[::1] may_keep_all):
    cdef Py_ssize_t t, count = samples.count
    rows = samples.m
    cdef Py_ssize_t m = rows.max(), d = samples.n.max()
    if (weights.shape[0] != count or limits.shape[0] != count or may_keep_all.shape[0] != count
            or weights.shape[1] < m or limits.shape[1] <= min(m, d)):
        raise ValueError("the weights or limits do not cover the batch")
    cdef Batch order = allocate(INDEX, count, rows, 1)
    cdef Batch E = allocate(samples.kind, count, rows // 2, (rows + 1) // 2)  # max of (m - k) k
    cdef Batch space = scratch_space(samples)
    cdef Batch reals = allocate(FLOAT64, 3, 2 * padded_rows(m) + 2, 1)
    cdef Scratch scratch = Scratch(space.items[0].data, space.items[1].data, space.items[2].data,
                                   <double*>reals.items[0].data, <double*>reals.items[1].data,
                                   <int*>reals.items[2].data)
    ranks, residuals = np.empty(count, np.int64), np.zeros(count)
    cdef int64_t[::1] rank = ranks
    cdef double[::1] residual = residuals
    cdef Truncation cut
    cdef Matrix s
    cdef int k
    with nogil:
        for t in range(count):
            s = samples.items[t]
            cut = Truncation(&weights[t, 0], &limits[t, 0], by_pivot, 0)
            k = 0 if s.m == 0 else interpolate_block(
                samples.kind, s, &cut, &scratch, <int64_t*>order.items[t].data, E.items[t].data)
            rank[t], residual[t] = k, cut.residual
            if k == NO_RANK:
                k = s.m
                rank[t], residual[t] = k if may_keep_all[t] else NO_RANK, 0
                fill_range(<int64_t*>order.items[t].data, s.m)
            E.items[t] = Matrix(E.items[t].data, s.m - k, k, max(s.m - k, 1))
    return order, E.copy(), ranks, residuals
