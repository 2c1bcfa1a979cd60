# Batches whose items are all one matrix M, as for the nodes of a translation-invariant level.
#
# The products M x_1, ..., M x_p are then one GEMM, M [x_1, ..., x_p], in place of p GEMVs. If the
# x_t lie a constant stride apart, that stride is the leading dimension and nothing is copied.
# Triangular solves become one TRSM in the same way.

cdef enum:
    FEW_COLUMNS = 12  # with this many columns or more, one BLAS call for each item is efficient


cdef bint is_one_matrix(Batch batch) noexcept:
    """Whether there are several items, and all are the same."""
    cdef Py_ssize_t t
    for t in range(1, batch.count):
        if batch.items[t].data != batch.items[0].data or not same_shape(batch, t):
            return False
    return batch.count > 1


cdef inline bint same_shape(Batch batch, Py_ssize_t t) noexcept:
    cdef Matrix a = batch.items[t], first = batch.items[0]
    return a.m == first.m and a.n == first.n and a.ld == first.ld


cdef bint fits_one_call(Batch shared, Batch vectors) noexcept:
    cdef Py_ssize_t t
    if not is_one_matrix(shared) or vectors.width(0) >= FEW_COLUMNS:
        return False
    for t in range(vectors.count):
        if vectors.width(t) != vectors.width(0):
            return False
    return True


cdef Py_ssize_t item_stride(Batch batch) noexcept:
    """The entries from each item to the next, or 0 if BLAS cannot step through them."""
    cdef Py_ssize_t t, size = ITEM_SIZE[<int>batch.kind]
    cdef Py_ssize_t step = <Py_ssize_t>batch.items[1].data - <Py_ssize_t>batch.items[0].data
    if batch.transposed or batch.conjugated or step % size:
        return 0
    for t in range(1, batch.count):
        if (<Py_ssize_t>batch.items[t].data - <Py_ssize_t>batch.items[t - 1].data != step
                or not same_shape(batch, t)):
            return 0
    return step // size if max(batch.items[0].m, 1) <= step // size <= INT_MAX else 0


cdef Batch with_constant_stride(Batch batch):
    """The batch itself, or else a copy that has one. All items must have one shape."""
    if item_stride(batch):
        return batch
    cdef int m = batch.height(0), n = batch.width(0)
    cdef Batch whole = allocate(batch.kind, 1, max(m, 1), max(n, 1) * batch.count)
    cdef Batch out = new_batch(batch.kind, batch.count)
    cdef Py_ssize_t t
    for t in range(batch.count):
        out.items[t] = window(batch.kind, whole.items[0], 0, t * max(n, 1), m, n)
    out.owners = whole.owner(0)
    return out.assign(batch)


cdef inline Matrix column_of_each(Batch batch, int column, Py_ssize_t step) noexcept nogil:
    """The matrix whose column t is this column of item t."""
    cdef Matrix first = window(batch.kind, batch.items[0], 0, column, batch.items[0].m, 1)
    return Matrix(first.data, first.m, <int>batch.count, <int>step)


cdef multiply_by_one_matrix(Batch target, Batch a, Batch b, double alpha, double beta):
    cdef Batch x = with_constant_stride(b), y = with_constant_stride(target)
    cdef Py_ssize_t x_step = item_stride(x), y_step = item_stride(y)
    cdef int j
    with nogil:
        for j in range(y.items[0].n):
            gemm(y.kind, a.op(), c'N', alpha, a.items[0], column_of_each(x, j, x_step), beta,
                 column_of_each(y, j, y_step))
    return target if y is target else target.assign(y)


cdef solve_with_one_matrix(Batch target, Batch triangle, char uplo, char diag):
    cdef Batch y = with_constant_stride(target)
    cdef Py_ssize_t step = item_stride(y)
    cdef int j
    with nogil:
        for j in range(y.items[0].n):
            trsm(y.kind, c'L', uplo, triangle.op(), diag, triangle.items[0],
                 column_of_each(y, j, step))
    return target if y is target else target.assign(y)
