# A Householder QR that gains columns, in the compact WY form of LAPACK's geqrt: V holds R and the
# reflectors, and T a triangle for each panel of T.m reflectors.

cdef void apply_reflectors(Kind kind, Matrix v, Matrix t, Matrix c, char* work) noexcept nogil:
    """c = Q* c."""
    cdef char side = b'L', op = b'C' if kind >= COMPLEX64 else b'T'
    cdef int panel = min(t.m, v.n), info
    if v.n == 0 or c.n == 0:
        return
    will_use_matrix(kind, v)
    will_use_matrix(kind, t)
    will_use_matrix(kind, c)
    will_use(kind, work, c.n, panel, c.n)
    (<Call14>GEMQRT[<int>kind])(&side, &op, &c.m, &c.n, &v.n, &panel, v.data, &v.ld, t.data, &t.ld,
                                c.data, &c.ld, work, &info)
    add_flops(kind, 2.0 * c.n * v.n * (2 * v.m - v.n))


cdef void add_reflectors(Kind kind, Matrix v, Matrix t, int known, char* work) noexcept nogil:
    """Factor the columns of v from `known` on, to which the earlier reflectors have been applied."""
    cdef Matrix new = window(kind, v, known, known, v.m - known, v.n - known)
    cdef int panel = min(t.m, new.n), info
    if new.n == 0:
        return
    will_use_matrix(kind, v)
    will_use_matrix(kind, t)
    will_use(kind, work, v.n, t.m, v.n)
    (<Call9>GEQRT[<int>kind])(&new.m, &new.n, &panel, new.data, &new.ld,
                              window(kind, t, 0, known, t.m, new.n).data, &t.ld, work, &info)
    add_flops(kind, householder_flops(new.m, new.n))
    if known % t.m:
        align_panels(kind, v, t, known, work)


cdef void align_panels(Kind kind, Matrix v, Matrix t, int known, char* tau) noexcept nogil:
    """geqrt began a panel at `known`. Form T again from its diagonal, for panels that begin at 0."""
    cdef Py_ssize_t size = ITEM_SIZE[<int>kind]
    cdef int j, first = known - known % t.m
    cdef Matrix panel
    for j in range(first, v.n):
        memcpy(tau + j * size, window(kind, t, (j if j < known else j - known) % t.m, j, 1, 1).data,
               size)
    while first < v.n:
        panel = window(kind, v, first, first, v.m - first, min(t.m, v.n - first))
        (<Call9>LARFT[<int>kind])(<char*>b"F", <char*>b"C", &panel.m, &panel.n, panel.data, &v.ld,
                                  tau + first * size, window(kind, t, 0, first, 1, 1).data, &t.ld)
        add_flops(kind, <double>panel.m * panel.n * panel.n)
        first += t.m
