# The loops that BLAS lacks: copies, gathers and norms of one matrix.

cdef extern from "simd.h" nogil:
    void __builtin_prefetch(const void* address)
    ctypedef void vectorised "HSS_VECTORISED void"  # a return type that carries the attribute


cdef inline scalar conjugated(scalar x) noexcept nogil:
    if scalar is float or scalar is double:
        return x
    else:
        return x.conjugate()


cdef inline double squared(scalar x) noexcept nogil:
    if scalar is float or scalar is double:
        return <double>x * x
    else:
        return <double>x.real * x.real + <double>x.imag * x.imag


cdef inline scalar times(scalar x, double factor) noexcept nogil:
    """Multiplied in double precision: the factor itself may lie outside the range of float."""
    if scalar is float or scalar is double:
        return <scalar>(x * factor)
    else:
        x.real = x.real * factor
        x.imag = x.imag * factor
        return x


cdef double squared_norm(scalar* x, Py_ssize_t length) noexcept nogil:
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]  # independent sums hide the latency of addition
    cdef Py_ssize_t i, j
    for i in range(length // 8):
        for j in range(8):
            sums[j] += squared(x[8 * i + j])
    for i in range(length - length % 8, length):
        sums[0] += squared(x[i])
    for j in range(1, 8):
        sums[0] += sums[j]
    return sums[0]


cdef void transpose_typed(scalar* a, Py_ssize_t lda, Matrix out) noexcept nogil:
    cdef scalar* b = <scalar*>out.data
    cdef Py_ssize_t i, j, top = 0, bottom
    while top < out.m:  # in strips, so that each cache line of a is used whole
        bottom = min(top + 16, out.m)
        for j in range(out.n):
            for i in range(top, bottom):
                b[i + j * out.ld] = a[j + i * lda]
        top = bottom


cdef void conjugate_typed(scalar* a, Matrix shape) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(shape.n):
        for i in range(shape.m):
            a[i + j * shape.ld] = conjugated(a[i + j * shape.ld])


cdef inline bint moves_as_double(Kind kind, char* a, char* b) noexcept nogil:
    """Entries of 8 bytes move fastest as doubles, but complex64 may be aligned to 4 only."""
    return ITEM_SIZE[<int>kind] == 8 and (<size_t>a | <size_t>b) % 8 == 0


cdef void copy_matrix(Kind kind, Matrix a, bint transpose, bint conjugate,
                      Matrix out) noexcept nogil:
    cdef Py_ssize_t j, size = ITEM_SIZE[<int>kind]
    if not transpose and a.ld == out.ld == out.m:
        memcpy(out.data, a.data, out.m * size * out.n)
    elif not transpose:
        for j in range(out.n if out.m else 0):
            memcpy(out.data + j * out.ld * size, a.data + j * a.ld * size, out.m * size)
    elif kind == FLOAT32:
        transpose_typed(<float*>a.data, a.ld, out)
    elif moves_as_double(kind, a.data, out.data):
        transpose_typed(<double*>a.data, a.ld, out)
    elif size == 8:
        transpose_typed(<float complex*>a.data, a.ld, out)
    else:
        transpose_typed(<double complex*>a.data, a.ld, out)
    if conjugate and kind == COMPLEX64:
        conjugate_typed(<float complex*>out.data, out)
    elif conjugate and kind == COMPLEX128:
        conjugate_typed(<double complex*>out.data, out)


cdef void copy_upper(Kind kind, Matrix a, bint transpose, bint conjugate,
                     Matrix out) noexcept nogil:
    """`copy_matrix`, for the entries of a square on and above its diagonal."""
    cdef int j
    cdef Matrix line
    for j in range(out.n):
        line = window(kind, a, j, 0, 1, j + 1) if transpose else window(kind, a, 0, j, j + 1, 1)
        copy_matrix(kind, line, transpose, conjugate, window(kind, out, 0, j, j + 1, 1))


cdef void gather_typed(scalar* a, Py_ssize_t row_step, Py_ssize_t column_step, int64_t* rows,
                       int64_t* columns, Matrix out) noexcept nogil:
    cdef Py_ssize_t i, j, ahead = 0
    cdef scalar* source
    cdef scalar* target = <scalar*>out.data
    if columns != NULL and column_step == 1 and row_step > 1:  # read along the contiguous axis
        for i in range(out.m):
            source = a + rows[i] * row_step
            for j in range(out.n):
                target[i + j * out.ld] = source[columns[j] * column_step]
        return
    # Permuted rows defeat the hardware prefetcher, so a short column is prefetched two steps ahead.
    if columns == NULL and column_step <= 8 * <Py_ssize_t>out.m:
        ahead = column_step * sizeof(scalar) // 64
    for j in range(out.n):
        source = a + (j if columns == NULL else columns[j]) * column_step
        for i in range(ahead if j + 2 < out.n else 0):
            __builtin_prefetch(<char*>(source + 2 * column_step) + 64 * i)
        for i in range(out.m):
            target[i + j * out.ld] = source[rows[i] * row_step]


cdef void gather(Kind kind, char* a, Py_ssize_t row_step, Py_ssize_t column_step, int64_t* rows,
                 int64_t* columns, Matrix out) noexcept nogil:
    """out = a[rows][:, columns] for any strides; no columns means all of them."""
    if kind == FLOAT32:
        gather_typed(<float*>a, row_step, column_step, rows, columns, out)
    elif kind == COMPLEX64 and not moves_as_double(kind, a, out.data):
        gather_typed(<float complex*>a, row_step, column_step, rows, columns, out)
    elif kind == COMPLEX128:
        gather_typed(<double complex*>a, row_step, column_step, rows, columns, out)
    else:
        gather_typed(<double*>a, row_step, column_step, rows, columns, out)


cdef void gather_toeplitz_typed(scalar* column, scalar* row, bint conjugate, int64_t* rows,
                                int64_t* columns, Matrix out) noexcept nogil:
    cdef scalar* target = <scalar*>out.data
    cdef Py_ssize_t i, j, offset
    for j in range(out.n):
        for i in range(out.m):
            offset = rows[i] - columns[j]
            target[i + j * out.ld] = column[offset] if offset >= 0 else row[-offset]
            if scalar is not float and scalar is not double:
                if conjugate and offset < 0:
                    target[i + j * out.ld] = row[-offset].conjugate()


cdef void gather_toeplitz(Kind kind, char* column, char* row, bint conjugate, int64_t* rows,
                          int64_t* columns, Matrix out) noexcept nogil:
    """out = toeplitz(column, row)[rows][:, columns], with the row conjugated if so asked."""
    if kind == FLOAT32:
        gather_toeplitz_typed(<float*>column, <float*>row, conjugate, rows, columns, out)
    elif kind == FLOAT64:
        gather_toeplitz_typed(<double*>column, <double*>row, conjugate, rows, columns, out)
    elif kind == COMPLEX64:
        gather_toeplitz_typed(<float complex*>column, <float complex*>row, conjugate, rows, columns,
                              out)
    else:
        gather_toeplitz_typed(<double complex*>column, <double complex*>row, conjugate, rows,
                              columns, out)


cdef void scatter_typed(scalar* a, Matrix shape, int64_t* rows, Matrix out) noexcept nogil:
    cdef scalar* target = <scalar*>out.data
    cdef Py_ssize_t i, j
    for j in range(shape.n):
        for i in range(shape.m):
            target[rows[i] + j * out.ld] = a[i + j * shape.ld]


cdef void scatter(Kind kind, Matrix a, int64_t* rows, Matrix out) noexcept nogil:
    """out[rows] = a."""
    if kind == FLOAT32:
        scatter_typed(<float*>a.data, a, rows, out)
    elif kind == COMPLEX64 and not moves_as_double(kind, a.data, out.data):
        scatter_typed(<float complex*>a.data, a, rows, out)
    elif kind == COMPLEX128:
        scatter_typed(<double complex*>a.data, a, rows, out)
    else:
        scatter_typed(<double*>a.data, a, rows, out)


cdef bint within(Matrix index, int64_t bound) noexcept nogil:
    cdef int64_t* entries = <int64_t*>index.data
    cdef int i
    for i in range(index.m):
        if entries[i] < 0 or entries[i] >= bound:
            return False
    return True


cdef vectorised scale_rows_typed(scalar* s, Matrix shape, double* weights, scalar* out,
                                 Py_ssize_t ld) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(shape.n):
        for i in range(shape.m):
            out[i + j * ld] = times(s[i + j * shape.ld], weights[i])


cdef void scale_rows(Kind kind, Matrix a, double* weights, char* out) noexcept nogil:
    if kind == FLOAT32:
        scale_rows_typed(<float*>a.data, a, weights, <float*>out, a.m)
    elif kind == FLOAT64:
        scale_rows_typed(<double*>a.data, a, weights, <double*>out, a.m)
    elif kind == COMPLEX64:
        scale_rows_typed(<float complex*>a.data, a, weights, <float complex*>out, a.m)
    else:
        scale_rows_typed(<double complex*>a.data, a, weights, <double complex*>out, a.m)


cdef vectorised subtract_squares(scalar* x, Py_ssize_t length, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(length):
        sums[i] -= squared(x[i])


cdef vectorised add_row_squares(scalar* a, Matrix shape, double scale, double* sums) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(shape.n):
        for i in range(shape.m):
            sums[i] += squared(times(a[i + j * shape.ld], scale))


cdef void row_squares(Kind kind, Matrix a, double scale, double* sums) noexcept nogil:
    if kind == FLOAT32:
        add_row_squares(<float*>a.data, a, scale, sums)
    elif kind == FLOAT64:
        add_row_squares(<double*>a.data, a, scale, sums)
    elif kind == COMPLEX64:
        add_row_squares(<float complex*>a.data, a, scale, sums)
    else:
        add_row_squares(<double complex*>a.data, a, scale, sums)


cdef void shift_diagonal(scalar* a, Matrix shape, scalar shift) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(min(shape.m, shape.n)):
        a[i + i * shape.ld] = a[i + i * shape.ld] + shift


cdef void add_column_typed(scalar* column, Matrix a) noexcept nogil:
    cdef scalar* entries = <scalar*>a.data
    cdef Py_ssize_t i
    for i in range(a.m):
        entries[i + i * a.ld] = entries[i + i * a.ld] + column[i]


cdef void add_column_to_diagonal(Kind kind, char* column, Matrix a) noexcept nogil:
    if kind == FLOAT32:
        add_column_typed(<float*>column, a)
    elif kind == FLOAT64:
        add_column_typed(<double*>column, a)
    elif kind == COMPLEX64:
        add_column_typed(<float complex*>column, a)
    else:
        add_column_typed(<double complex*>column, a)


cdef vectorised add_row_dots_typed(scalar* sums, Matrix a, Matrix b) noexcept nogil:
    cdef scalar* x = <scalar*>a.data
    cdef scalar* y = <scalar*>b.data
    cdef Py_ssize_t i, j
    for j in range(a.n):
        for i in range(a.m):
            sums[i] = sums[i] + x[i + j * a.ld] * conjugated(y[i + j * b.ld])


cdef void add_row_dots(Kind kind, char* sums, Matrix a, Matrix b) noexcept nogil:
    """sums += the diagonal of a b*."""
    if kind == FLOAT32:
        add_row_dots_typed(<float*>sums, a, b)
    elif kind == FLOAT64:
        add_row_dots_typed(<double*>sums, a, b)
    elif kind == COMPLEX64:
        add_row_dots_typed(<float complex*>sums, a, b)
    else:
        add_row_dots_typed(<double complex*>sums, a, b)
    add_flops(kind, 2.0 * a.m * a.n)
