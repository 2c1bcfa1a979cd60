# SciPy's BLAS and LAPACK in tables indexed by precision. Every Fortran argument is a pointer, so
# one signature serves all four precisions. That hides the width of their integers, which
# adaptive_hss/_native/__init__.py checks.

cimport scipy.linalg.cython_blas as blas
cimport scipy.linalg.cython_lapack as lapack

ctypedef fused scalar:
    float
    double
    float complex
    double complex

cdef enum Kind:
    FLOAT32, FLOAT64, COMPLEX64, COMPLEX128, INDEX

cdef enum:
    SMALL_TRIANGLE = 16

cdef int[5] ITEM_SIZE = [4, 8, 8, 16, 8]
cdef tuple DTYPES = tuple(np.dtype(code) for code in ("f4", "f8", "c8", "c16", "i8"))

ctypedef void* P
ctypedef void (*Call5)(P, P, P, P, P) noexcept nogil
ctypedef void (*Call6)(P, P, P, P, P, P) noexcept nogil
ctypedef void (*Call7)(P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Call8)(P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Call9)(P, P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Call10)(P, P, P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Call11)(P, P, P, P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Call13)(P, P, P, P, P, P, P, P, P, P, P, P, P) noexcept nogil
ctypedef void (*Call14)(P, P, P, P, P, P, P, P, P, P, P, P, P, P) noexcept nogil

cdef P[4] GEMM = [<P>blas.sgemm, <P>blas.dgemm, <P>blas.cgemm, <P>blas.zgemm]
cdef P[4] GEMV = [<P>blas.sgemv, <P>blas.dgemv, <P>blas.cgemv, <P>blas.zgemv]
cdef P[4] HERK = [<P>blas.ssyrk, <P>blas.dsyrk, <P>blas.cherk, <P>blas.zherk]
cdef P[4] TRSM = [<P>blas.strsm, <P>blas.dtrsm, <P>blas.ctrsm, <P>blas.ztrsm]
cdef P[4] TRSV = [<P>blas.strsv, <P>blas.dtrsv, <P>blas.ctrsv, <P>blas.ztrsv]
cdef P[4] TRMM = [<P>blas.strmm, <P>blas.dtrmm, <P>blas.ctrmm, <P>blas.ztrmm]
cdef P[4] POTRF = [<P>lapack.spotrf, <P>lapack.dpotrf, <P>lapack.cpotrf, <P>lapack.zpotrf]
cdef P[4] GETRF = [<P>lapack.sgetrf, <P>lapack.dgetrf, <P>lapack.cgetrf, <P>lapack.zgetrf]
cdef P[4] GEQRF = [<P>lapack.sgeqrf, <P>lapack.dgeqrf, <P>lapack.cgeqrf, <P>lapack.zgeqrf]
cdef P[4] GEQRT = [<P>lapack.sgeqrt, <P>lapack.dgeqrt, <P>lapack.cgeqrt, <P>lapack.zgeqrt]
cdef P[4] GEMQRT = [<P>lapack.sgemqrt, <P>lapack.dgemqrt, <P>lapack.cgemqrt, <P>lapack.zgemqrt]
cdef P[4] LARFT = [<P>lapack.slarft, <P>lapack.dlarft, <P>lapack.clarft, <P>lapack.zlarft]
cdef P[4] LASWP = [<P>lapack.slaswp, <P>lapack.dlaswp, <P>lapack.claswp, <P>lapack.zlaswp]
cdef P[4] GEQP3 = [<P>lapack.sgeqp3, <P>lapack.dgeqp3, <P>lapack.cgeqp3, <P>lapack.zgeqp3]
cdef P[4] UNGQR = [<P>lapack.sorgqr, <P>lapack.dorgqr, <P>lapack.cungqr, <P>lapack.zungqr]
cdef P[4] PSTRF = [<P>lapack.spstrf, <P>lapack.dpstrf, <P>lapack.cpstrf, <P>lapack.zpstrf]

cdef extern from *:
    """
    static _Thread_local double hss_flops = 0;
    """
    double hss_flops


def thread_flops():
    """Real floating-point operations that this thread has counted so far."""
    return hss_flops


def count_flops(double flops):
    """Count work done outside these kernels, such as an FFT or a ScaLAPACK call."""
    global hss_flops
    hss_flops += flops


cdef inline void add_flops(Kind kind, double flops) noexcept nogil:
    global hss_flops
    hss_flops += 4 * flops if kind >= COMPLEX64 else flops


cdef struct Matrix:  # column-major
    char* data
    int m
    int n
    int ld


cdef inline Matrix window(Kind kind, Matrix a, int i, int j, int m, int n) noexcept nogil:
    return Matrix(a.data + (i + <Py_ssize_t>j * a.ld) * ITEM_SIZE[<int>kind], m, n, a.ld)


cdef extern from "sanitizer.h" nogil:
    enum: HSS_SANITIZED
    void hss_will_use(void* start, Py_ssize_t bytes)

SANITIZED = bool(HSS_SANITIZED)


cdef inline void will_use(Kind kind, void* data, int m, int n, int ld) noexcept nogil:
    """Under AddressSanitizer, check the memory that the next call of BLAS or LAPACK may touch."""
    cdef Py_ssize_t j, size = ITEM_SIZE[<int>kind]
    if HSS_SANITIZED and m > 0:
        for j in range(n):
            hss_will_use(<char*>data + j * ld * size, m * size)


cdef inline void will_use_matrix(Kind kind, Matrix a) noexcept nogil:
    will_use(kind, a.data, a.m, a.n, a.ld)


cdef union Number:  # a scalar argument of BLAS, (value, 0), which is valid as real or complex
    float single[2]
    double wide[2]


cdef inline Number number(Kind kind, double value) noexcept nogil:
    cdef Number x
    if kind == FLOAT32 or kind == COMPLEX64:
        x.single[0], x.single[1] = <float>value, 0
    else:
        x.wide[0], x.wide[1] = value, 0
    return x


include "thin_product.pxi"

cdef enum:
    MOST_THIN = 1 << 20  # entries; a larger matrix may be a lone node's, whose BLAS has threads


cdef bint by_thin_product(Kind kind, char op_a, double alpha, Matrix a, Matrix b, double beta,
                          Matrix c) noexcept nogil:
    """`gemm` for a plain b, if that is faster. Returns whether it was done."""
    cdef Py_ssize_t parts = 1 + (kind >= COMPLEX64), entries = <Py_ssize_t>a.m * a.n
    cdef bint pays_for_packing = min(a.m, a.n) >= 32 + 2 * parts * c.n  # of the vectors
    if c.n > hss_thin_columns(parts) or entries > MOST_THIN or not pays_for_packing:
        return False
    cdef Strided matrix = (Strided(a.data, parts, parts * a.ld) if op_a == b'N'
                           else Strided(a.data, parts * a.ld, parts))
    return thin_product(kind == FLOAT64 or kind == COMPLEX128, parts, c.m, b.m, c.n, alpha, matrix,
                        op_a == b'C', Strided(b.data, parts, parts * b.ld), beta,
                        Strided(c.data, parts, parts * c.ld))


cdef void gemm(Kind kind, char op_a, char op_b, double alpha, Matrix a, Matrix b,
               double beta, Matrix c) noexcept nogil:
    cdef int k = a.n if op_a == b'N' else a.m, one = 1
    cdef Number x = number(kind, alpha), y = number(kind, beta)
    if c.m == 0 or c.n == 0:
        return
    will_use_matrix(kind, a)
    will_use_matrix(kind, b)
    will_use_matrix(kind, c)
    if c.n == 1 and op_b == b'N' and k > 0:  # gemm would first pack all of a
        (<Call11>GEMV[<int>kind])(&op_a, &a.m, &a.n, &x, a.data, &a.ld, b.data, &one, &y,
                                  c.data, &one)
    elif op_b != b'N' or not by_thin_product(kind, op_a, alpha, a, b, beta, c):
        (<Call13>GEMM[<int>kind])(&op_a, &op_b, &c.m, &c.n, &k, &x, a.data, &a.ld, b.data, &b.ld,
                                  &y, c.data, &c.ld)
    add_flops(kind, 2.0 * c.m * c.n * k)


cdef extern from "substitution.h" nogil:
    void hss_substitute_float32(bint, bint, bint, int, int, void*, int, void*, Py_ssize_t, Py_ssize_t)
    void hss_substitute_float64(bint, bint, bint, int, int, void*, int, void*, Py_ssize_t, Py_ssize_t)
    void hss_substitute_vector_float32(bint, bint, bint, int, void*, Py_ssize_t, void*)
    void hss_substitute_vector_float64(bint, bint, bint, int, void*, Py_ssize_t, void*)


cdef void solve_vector(Kind kind, char uplo, char op, char diag, Matrix t, char* x) noexcept nogil:
    cdef bint lower = uplo == b'L', transposed = op != b'N', unit = diag == b'U'
    cdef int one = 1
    if kind == FLOAT32:
        hss_substitute_vector_float32(lower, transposed, unit, t.m, t.data, t.ld, x)
    elif kind == FLOAT64:
        hss_substitute_vector_float64(lower, transposed, unit, t.m, t.data, t.ld, x)
    else:
        (<Call8>TRSV[<int>kind])(&uplo, &op, &diag, &t.m, t.data, &t.ld, x, &one)


cdef void solve_small(Kind kind, char side, char uplo, char op, char diag, Matrix t,
                      Matrix b) noexcept nogil:
    cdef Number one = number(kind, 1)
    cdef bint left = side == b'L', lower = uplo == b'L', unit = diag == b'U'
    cdef bint transposed = (op != b'N') == left  # from the right, it is the transposed system
    cdef int n = b.n if left else b.m, row = 1 if left else b.ld, column = b.ld if left else 1
    if kind == FLOAT32:
        hss_substitute_float32(lower, transposed, unit, t.m, n, t.data, t.ld, b.data, row, column)
    elif kind == FLOAT64:
        hss_substitute_float64(lower, transposed, unit, t.m, n, t.data, t.ld, b.data, row, column)
    else:
        (<Call11>TRSM[<int>kind])(&side, &uplo, &op, &diag, &b.m, &b.n, &one, t.data, &t.ld,
                                  b.data, &b.ld)


cdef void trsm(Kind kind, char side, char uplo, char op, char diag, Matrix t,
               Matrix b) noexcept nogil:
    """Recursive: solve with one half of t, update b by gemm, and solve with the other half.

    That puts most of the flops into gemm, which in OpenBLAS is twice as fast as trsm.
    """
    cdef int h = (t.m + 15) // 16 * 8, rest = t.m - h  # h is a multiple of the SIMD width, 8
    cdef bint left = side == b'L', is_vector = left and b.n == 1
    if b.m == 0 or b.n == 0:
        return
    will_use_matrix(kind, t)
    will_use_matrix(kind, b)
    if is_vector or t.m <= SMALL_TRIANGLE or (kind >= COMPLEX64 and min(b.m, b.n) < SMALL_TRIANGLE):
        if is_vector:  # BLAS's trsm would first pack all of t
            solve_vector(kind, uplo, op, diag, t, b.data)
        else:
            solve_small(kind, side, uplo, op, diag, t, b)
        add_flops(kind, <double>b.m * b.n * t.m)
        return
    cdef Matrix t1 = window(kind, t, 0, 0, h, h), t2 = window(kind, t, h, h, rest, rest)
    cdef Matrix b1 = window(kind, b, 0, 0, h, b.n) if left else window(kind, b, 0, 0, b.m, h)
    cdef Matrix b2 = window(kind, b, h, 0, rest, b.n) if left else window(kind, b, 0, h, b.m, rest)
    cdef Matrix corner = (window(kind, t, h, 0, rest, h) if uplo == b'L'
                          else window(kind, t, 0, h, h, rest))
    if left != ((uplo == b'L') == (op == b'N')):  # back substitution begins with the second half
        t1, t2, b1, b2 = t2, t1, b2, b1
    trsm(kind, side, uplo, op, diag, t1, b1)
    if left:
        gemm(kind, op, b'N', -1, corner, b1, 1, b2)
    else:
        gemm(kind, b'N', op, -1, b1, corner, 1, b2)
    trsm(kind, side, uplo, op, diag, t2, b2)


cdef void trmm(Kind kind, char uplo, char op, Matrix t, Matrix b) noexcept nogil:
    cdef Number one = number(kind, 1)
    cdef char side = b'L', diag = b'N'
    if b.m == 0 or b.n == 0:
        return
    will_use_matrix(kind, t)
    will_use_matrix(kind, b)
    (<Call11>TRMM[<int>kind])(&side, &uplo, &op, &diag, &b.m, &b.n, &one, t.data, &t.ld,
                              b.data, &b.ld)
    add_flops(kind, <double>b.m * b.n * t.m)


cdef bint potrf(Kind kind, Matrix a) noexcept nogil:
    """Cholesky in the lower triangle. Returns whether all pivots were positive."""
    cdef char uplo = b'L'
    cdef int info = 0
    if a.m:
        will_use_matrix(kind, a)
        (<Call5>POTRF[<int>kind])(&uplo, &a.m, a.data, &a.ld, &info)
        add_flops(kind, <double>a.m * a.m * a.m / 3)
    return info == 0


cdef extern from "small_lu.h" nogil:
    enum: HSS_LU_ROWS, HSS_LU_COLUMNS
    void hss_lu_float32(int, int, void*, Py_ssize_t, int*)
    void hss_lu_float64(int, int, void*, Py_ssize_t, int*)


cdef void getrf(Kind kind, Matrix a, int* swaps, int64_t* order) noexcept nogil:
    """LU in place. Its row swaps are applied to `order`."""
    cdef int info, i, k = min(a.m, a.n)
    cdef bint is_small = a.n <= a.m <= HSS_LU_ROWS and a.n <= HSS_LU_COLUMNS
    if k == 0:
        return
    will_use_matrix(kind, a)
    will_use(FLOAT32, swaps, k, 1, k)
    if kind == FLOAT32 and is_small:
        hss_lu_float32(a.m, a.n, a.data, a.ld, swaps)
    elif kind == FLOAT64 and is_small:
        hss_lu_float64(a.m, a.n, a.data, a.ld, swaps)
    else:
        (<Call6>GETRF[<int>kind])(&a.m, &a.n, a.data, &a.ld, swaps, &info)
    for i in range(k):
        order[i], order[swaps[i] - 1] = order[swaps[i] - 1], order[i]
    add_flops(kind, <double>k * k * (max(a.m, a.n) - k / 3.0))


cdef inline void fill_range(int64_t* order, int length) noexcept nogil:
    cdef int i
    for i in range(length):
        order[i] = i


cdef inline double householder_flops(int m, int n) noexcept nogil:
    cdef double k = min(m, n)
    return 2 * k * k * (max(m, n) - k / 3)
