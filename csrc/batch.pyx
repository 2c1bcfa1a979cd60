"""Ragged batches of small matrices: one Python call runs LAPACK on many nodes, without the GIL.

This is the local implementation of `adaptive_hss._dense.Blocks`, which documents the methods.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

import numpy as np

cnp.import_array()

# Freeing one large block raises glibc's thresholds for returning memory to the system. Otherwise
# the work space of every batch would be unmapped, and faulted in again by the next.
np.empty(31 * 2**20, np.uint8)

include "lapack.pxi"
include "elements.pxi"


cdef Kind kind_for(dtype) except *:
    return <Kind><int>DTYPES.index(dtype)


cdef int64_t[::1] per_item(value, Py_ssize_t count):
    """An integer for each matrix, from one integer or from as many as there are."""
    cdef int64_t[::1] values
    if isinstance(value, (int, np.integer)):
        values = cnp.PyArray_EMPTY(1, <cnp.npy_intp*>&count, cnp.NPY_INT64, 0)
        values[:] = <int64_t>value
    else:
        values = cnp.PyArray_FROM_OTF(value, cnp.NPY_INT64, cnp.NPY_ARRAY_CARRAY)
    if values.shape[0] != count:
        raise ValueError(f"expected {count} sizes, got {values.shape[0]}")
    return values


cdef int64_t[::1] positions(value, Py_ssize_t bound):
    cdef int64_t[::1] index = cnp.PyArray_FROM_OTF(value, cnp.NPY_INT64, cnp.NPY_ARRAY_CARRAY)
    if not within(Matrix(<char*>&index[0], <int>index.shape[0], 1, 1), bound):
        raise IndexError("position outside the batch")
    return index


cdef Batch new_batch(Kind kind, Py_ssize_t count):
    cdef Batch batch = Batch.__new__(Batch)
    batch.kind, batch.count = kind, count
    batch.items = <Matrix*>malloc((count + 1) * sizeof(Matrix))
    if batch.items == NULL:
        raise MemoryError
    return batch


cdef Batch allocate_items(Batch batch):
    """Allocate one array for all the items of a batch whose shapes are set."""
    cdef Py_ssize_t t
    cdef cnp.npy_intp total = 64
    if HSS_SANITIZED:
        return allocate_separately(batch)
    for t in range(batch.count):
        if total + 16.0 * batch.items[t].m * batch.items[t].n > 2.0**62:
            raise MemoryError("the blocks exceed any address space")
        total += padded_bytes(batch.kind, batch.items[t])
    cdef cnp.ndarray memory = cnp.PyArray_EMPTY(1, &total, cnp.NPY_UINT8, 0)
    # Cache-line alignment also keeps BLAS results the same from run to run.
    cdef char* start = <char*>((<size_t>cnp.PyArray_DATA(memory) + 63) & ~<size_t>63)
    for t in range(batch.count):
        batch.items[t].data, batch.items[t].ld = start, max(batch.items[t].m, 1)
        start += padded_bytes(batch.kind, batch.items[t])
    batch.owners = memory
    return batch


cdef Batch allocate_separately(Batch batch):
    """One allocation for each block, so that a sanitizer sees an overrun into the next."""
    cdef Py_ssize_t t
    batch.owners = [np.empty((batch.items[t].m, batch.items[t].n), batch.dtype, "F")
                    for t in range(batch.count)]
    for t in range(batch.count):
        batch.items[t] = describe(batch.owners[t])
    return batch


cdef inline Py_ssize_t padded_bytes(Kind kind, Matrix a) noexcept:
    return (<Py_ssize_t>a.m * a.n * ITEM_SIZE[<int>kind] + 63) & ~<Py_ssize_t>63


cdef Batch allocate(Kind kind, Py_ssize_t count, rows, columns):
    cdef int64_t[::1] m = per_item(rows, count), n = per_item(columns, count)
    cdef Batch batch = new_batch(kind, count)
    cdef Py_ssize_t t
    for t in range(count):
        if not (0 <= m[t] <= INT_MAX and 0 <= n[t] <= INT_MAX):
            raise ValueError(f"LAPACK cannot hold a {m[t]} x {n[t]} block")
        batch.items[t].m, batch.items[t].n = <int>m[t], <int>n[t]
    return allocate_items(batch)


cdef int require_matrix(cnp.ndarray a) except -1:
    if a.ndim != 2 or not cnp.PyArray_ISALIGNED(a):
        raise ValueError("a block must be an aligned 2-D array")
    for axis in range(2):
        if a.shape[axis] > 1 and a.strides[axis] % cnp.PyArray_ITEMSIZE(a):
            raise ValueError("the strides of a block must be whole entries")
    return 0


cdef Matrix describe(cnp.ndarray a) except *:
    """The matrix in a 2-D array with contiguous columns."""
    require_matrix(a)
    cdef Py_ssize_t m = a.shape[0], n = a.shape[1], size = cnp.PyArray_ITEMSIZE(a)
    cdef Py_ssize_t ld = a.strides[1] // size if n > 1 and m > 0 else max(m, 1)
    if (m > 1 and n > 0 and a.strides[0] != size) or not m <= ld < INT_MAX or n > INT_MAX:
        raise ValueError("the columns of a block must be contiguous")
    return Matrix(<char*>cnp.PyArray_DATA(a), <int>m, <int>n, <int>ld)


@cython.final
cdef class Batch:
    cdef Matrix* items
    cdef Py_ssize_t count
    cdef object owners  # the array that holds all items, or a list with one for each
    cdef Kind kind
    cdef bint transposed  # these two are lazy: they become the `trans` argument of a BLAS call
    cdef bint conjugated

    def __dealloc__(self):
        free(self.items)

    # Construction

    @staticmethod
    def of(arrays, dtype):
        """Views of the arrays where their layout allows it; a vector is one column."""
        cdef Batch batch = new_batch(kind_for(dtype), len(arrays))
        batch.owners = [np.require(a if a.ndim == 2 else a[:, None], dtype, "FA") for a in arrays]
        for t, a in enumerate(batch.owners):
            batch.items[t] = describe(a)
        return batch

    @staticmethod
    def row_blocks(cnp.ndarray array not None, starts, stops):
        """Views array[start:stop] of a column-major array."""
        cdef Batch batch = new_batch(kind_for(array.dtype), len(starts))
        cdef Matrix whole = describe(array)
        cdef Py_ssize_t t
        for t in range(batch.count):
            batch.items[t] = whole
        batch.owners = array
        return batch.rows(starts, stops)

    @staticmethod
    def submatrices(cnp.ndarray array not None, Batch rows not None, Batch columns not None):
        """Copies array[I][:, J] from an aligned 2-D array with any strides."""
        require_matrix(array)
        cdef Batch out = allocate(kind_for(array.dtype), rows.count, rows.m, columns.m)
        cdef Py_ssize_t t, size = cnp.PyArray_ITEMSIZE(array)
        cdef Py_ssize_t row_step = array.strides[0] // size, column_step = array.strides[1] // size
        cdef char* data = <char*>cnp.PyArray_DATA(array)
        for t in range(out.count):
            if not (rows.indexes(t, array.shape[0]) and columns.indexes(t, array.shape[1])):
                raise IndexError("index outside the matrix")
        with nogil:
            for t in range(out.count):
                gather(out.kind, data, row_step, column_step, <int64_t*>rows.items[t].data,
                       <int64_t*>columns.items[t].data, out.items[t])
        return out

    @staticmethod
    def toeplitz_blocks(cnp.ndarray column not None, cnp.ndarray row not None, bint conjugate,
                        Batch rows not None, Batch columns not None):
        """Copies toeplitz(column, conj(row) if conjugate else row)[I][:, J]."""
        for vector in (column, row):
            if vector.ndim != 1 or len(vector) != len(column) or vector.dtype != column.dtype:
                raise ValueError("the column and the row must be vectors of one length and type")
            if not (vector.flags.c_contiguous and vector.flags.aligned):
                raise ValueError("the column and the row must be contiguous and aligned")
        if column.dtype.kind not in "fc":
            raise TypeError("the column and the row must be real or complex")
        cdef Batch out = allocate(kind_for(column.dtype), rows.count, rows.m, columns.m)
        cdef char* below = <char*>cnp.PyArray_DATA(column)
        cdef char* above = <char*>cnp.PyArray_DATA(row)
        cdef Py_ssize_t t
        for t in range(out.count):
            if not (rows.indexes(t, column.shape[0]) and columns.indexes(t, column.shape[0])):
                raise IndexError("index outside the matrix")
        with nogil:
            for t in range(out.count):
                gather_toeplitz(out.kind, below, above, conjugate, <int64_t*>rows.items[t].data,
                                <int64_t*>columns.items[t].data, out.items[t])
        return out

    def empty(self, m, n):
        return allocate(self.kind, self.count, m, n)

    def zeros(self, m, n):
        cdef Batch out = allocate(self.kind, self.count, m, n)
        for memory in out.owners if HSS_SANITIZED else [out.owners]:
            memory.fill(0)
        return out

    def copy(self):
        cdef Batch out = new_batch(self.kind, self.count)
        cdef Py_ssize_t t
        for t in range(self.count):
            out.items[t].m, out.items[t].n = self.height(t), self.width(t)
        return allocate_items(out).assign(self)

    def astype(self, dtype):
        if dtype == self.dtype:
            return self
        if is_one_matrix(self):
            return Batch.of([self[0]], dtype).select(np.zeros(self.count, np.int64))
        return Batch.of(list(self), dtype)

    # Shapes and views

    cdef inline int height(self, Py_ssize_t t) noexcept nogil:
        return self.items[t].n if self.transposed else self.items[t].m

    cdef inline int width(self, Py_ssize_t t) noexcept nogil:
        return self.items[t].m if self.transposed else self.items[t].n

    cdef inline object owner(self, Py_ssize_t t):
        return (<list>self.owners)[t] if type(self.owners) is list else self.owners

    cdef inline bint indexes(self, Py_ssize_t t, int64_t bound) noexcept:
        return (self.kind == INDEX and not self.transposed and t < self.count
                and self.items[t].n == 1 and within(self.items[t], bound))

    cdef int require_row_indices(self, Batch blocks) except -1:
        cdef bint one_index = self.count == blocks.count and is_one_matrix(self)
        cdef Py_ssize_t t
        for t in range(blocks.count):
            if not ((one_index and t and blocks.height(t) == blocks.height(t - 1))
                    or self.indexes(t, blocks.height(t))):
                raise IndexError("row outside the block")
        return 0

    cdef int require_numbers(self) except -1:
        if self.kind == INDEX:
            raise TypeError("there is no arithmetic on a batch of indices")
        return 0

    cdef Batch plain(self):
        """The same matrices, with any lazy transposition or conjugation carried out."""
        return self.copy() if self.transposed or self.conjugated else self

    cdef Batch operand(self):
        """A form that BLAS accepts. It has no op for conj(A), so that case is copied."""
        if self.transposed or not self.conjugated:
            return self
        if is_one_matrix(self):
            return self.select([0]).copy().select(np.zeros(self.count, np.int64))
        return self.copy()

    cdef inline char op(self) noexcept nogil:
        return c'N' if not self.transposed else c'C' if self.conjugated else c'T'

    cdef Batch view(self, bint transpose, bint conjugate):
        cdef Batch out = new_batch(self.kind, self.count)
        memcpy(out.items, self.items, self.count * sizeof(Matrix))
        out.owners, out.transposed = self.owners, self.transposed != transpose
        out.conjugated = self.conjugated != (conjugate and COMPLEX64 <= self.kind <= COMPLEX128)
        return out

    cdef Batch part(self, bint of_rows, start, stop):
        cdef int64_t[::1] first = per_item(start, self.count)
        cdef int64_t[::1] last = per_item(0 if stop is None else stop, self.count)
        cdef Batch out = self.view(False, False)
        cdef Py_ssize_t t
        cdef int64_t i, j, extent
        cdef Matrix a
        of_rows = of_rows != self.transposed
        for t in range(self.count):
            a = self.items[t]
            extent = a.m if of_rows else a.n
            i, j = first[t], extent if stop is None else last[t]
            if not 0 <= i <= j <= extent:
                raise IndexError(f"{i}:{j} lies outside 0:{extent}")
            out.items[t] = (window(self.kind, a, i, 0, j - i, a.n) if of_rows
                            else window(self.kind, a, 0, i, a.m, j - i))
        return out

    cdef object extents(self, bint of_rows):
        cdef cnp.ndarray out = cnp.PyArray_EMPTY(1, <cnp.npy_intp*>&self.count, cnp.NPY_INT64, 0)
        cdef int64_t* extent = <int64_t*>cnp.PyArray_DATA(out)
        cdef Py_ssize_t t
        for t in range(self.count):
            extent[t] = self.height(t) if of_rows else self.width(t)
        return out

    cdef int require_conforming(self, Batch other, bint writing) except -1:
        if other.kind != self.kind or other.count != self.count:
            raise ValueError("the batches differ in length or type")
        if writing and (self.transposed or self.conjugated):
            raise ValueError("cannot write through a transposed or conjugated view")
        return 0

    cdef int require_shapes(self, m, n) except -1:
        if (self.m != m).any() or (self.n != n).any():
            raise ValueError("the shapes do not match")
        return 0

    def __len__(self):
        return self.count

    def __getitem__(self, Py_ssize_t t):
        if not 0 <= t < self.count:
            raise IndexError(t)
        cdef Matrix a = self.items[t]
        cdef cnp.npy_intp size = ITEM_SIZE[<int>self.kind]
        cdef cnp.npy_intp[2] shape = [a.m, a.n]
        cdef cnp.npy_intp[2] strides = [size, size * a.ld]
        cdef cnp.ndarray array = cnp.PyArray_New(
            np.ndarray, 2, shape, self.dtype.num, strides, a.data, 0, cnp.NPY_ARRAY_WRITEABLE, None)
        cnp.set_array_base(array, self.owner(t))
        array = array.T if self.transposed else array
        return array.conj() if self.conjugated else array

    @property
    def dtype(self):
        return DTYPES[<int>self.kind]

    @property
    def m(self):
        return self.extents(True)

    @property
    def n(self):
        return self.extents(False)

    @property
    def H(self):
        return self.view(True, True)

    @property
    def T(self):
        return self.view(True, False)

    def conj(self):
        return self.view(False, True)

    def rows(self, start, stop=None):
        return self.part(True, start, stop)

    def columns(self, start, stop=None):
        return self.part(False, start, stop)

    def select(self, which):
        cdef int64_t[::1] index = positions(which, self.count)
        cdef Batch out = new_batch(self.kind, index.shape[0])
        cdef Py_ssize_t t
        for t in range(out.count):
            out.items[t] = self.items[index[t]]
        out.owners = self.owners
        if type(self.owners) is list:
            out.owners = [self.owner(index[t]) for t in range(out.count)]
        out.transposed, out.conjugated = self.transposed, self.conjugated
        return out

    # Moving entries

    def assign(self, Batch source not None):
        cdef Py_ssize_t t
        self.require_conforming(source, True)
        for t in range(self.count):
            if self.height(t) != source.height(t) or self.width(t) != source.width(t):
                raise ValueError("the shapes differ")
        with nogil:
            for t in range(self.count):
                copy_matrix(self.kind, source.items[t], source.transposed, source.conjugated,
                            self.items[t])
        return self

    def assign_upper(self, Batch source not None):
        cdef Py_ssize_t t
        self.require_conforming(source, True)
        self.require_shapes(source.n, source.n)
        source.require_shapes(self.n, self.n)
        with nogil:
            for t in range(self.count):
                copy_upper(self.kind, source.items[t], source.transposed, source.conjugated,
                           self.items[t])
        return self

    def take_rows(self, Batch index not None):
        cdef Batch out = new_batch(self.kind, self.count)
        cdef Py_ssize_t t, i
        cdef Matrix a, b
        cdef int64_t* rows
        index.require_row_indices(self)
        for t in range(self.count):
            out.items[t].m = self.items[t].m if self.transposed else index.items[t].m
            out.items[t].n = index.items[t].m if self.transposed else self.items[t].n
        allocate_items(out)
        out.transposed, out.conjugated = self.transposed, self.conjugated
        with nogil:
            for t in range(self.count):
                a, b, rows = self.items[t], out.items[t], <int64_t*>index.items[t].data
                if not self.transposed:
                    gather(self.kind, a.data, 1, a.ld, rows, NULL, b)
                for i in range(b.n if self.transposed else 0):
                    copy_matrix(self.kind, window(self.kind, a, 0, rows[i], a.m, 1), False, False,
                                window(self.kind, b, 0, i, a.m, 1))
        return out

    def stack(self, Batch below not None):
        cdef Batch out = self.allocate_stacked(below)
        cdef Py_ssize_t t
        cdef Matrix x
        with nogil:
            for t in range(self.count):
                x = out.items[t]
                copy_matrix(self.kind, self.items[t], self.transposed, self.conjugated,
                            window(self.kind, x, 0, 0, self.height(t), x.n))
                copy_matrix(self.kind, below.items[t], below.transposed, below.conjugated,
                            window(self.kind, x, self.height(t), 0, below.height(t), x.n))
        return out

    def interleave(self, Batch below not None, Batch order not None):
        cdef Batch out = self.allocate_stacked(below), top = self.plain()
        cdef Py_ssize_t t
        cdef int64_t* rows
        order.require_row_indices(out)
        for t in range(self.count):
            if order.items[t].m != out.items[t].m:
                raise ValueError("the shapes do not match")
        below = below.plain()
        with nogil:
            for t in range(self.count):
                rows = <int64_t*>order.items[t].data
                scatter(self.kind, top.items[t], rows, out.items[t])
                scatter(self.kind, below.items[t], rows + top.items[t].m, out.items[t])
        return out

    cdef Batch allocate_stacked(self, Batch below):
        cdef Batch out = new_batch(self.kind, self.count)
        cdef Py_ssize_t t
        self.require_conforming(below, False)
        for t in range(self.count):
            if self.width(t) != below.width(t) or self.height(t) > INT_MAX - below.height(t):
                raise ValueError("the shapes do not match")
            out.items[t].m, out.items[t].n = self.height(t) + below.height(t), self.width(t)
        return allocate_items(out)

    def scaled_rows(self, double[:, ::1] weights):
        self.require_numbers()
        cdef Batch source = self.plain(), out = allocate(self.kind, self.count, self.m, self.n)
        cdef Py_ssize_t t
        if weights.shape[0] != self.count or weights.shape[1] < self.m.max(initial=0):
            raise ValueError("the weights do not cover the batch")
        with nogil:
            for t in range(self.count):
                scale_rows(self.kind, source.items[t], &weights[t, 0], out.items[t].data)
        return out

    def inverse_permutation(self):
        if is_one_matrix(self):
            return self.select([0]).inverse_permutation().select(np.zeros(self.count, np.int64))
        cdef Batch out = self.zeros(self.m, 1)
        cdef Py_ssize_t t, i
        for t in range(self.count):
            if not self.indexes(t, self.items[t].m):
                raise ValueError("not a permutation")
            for i in range(self.items[t].m):
                (<int64_t*>out.items[t].data)[(<int64_t*>self.items[t].data)[i]] = i
        return out

    def add_to_diagonal(self, double complex shift):
        cdef Py_ssize_t t
        cdef Matrix a
        self.require_numbers()
        self.require_conforming(self, True)
        for t in range(self.count):
            a = self.items[t]
            if self.kind == FLOAT32:
                shift_diagonal(<float*>a.data, a, <float>shift.real)
            elif self.kind == FLOAT64:
                shift_diagonal(<double*>a.data, a, shift.real)
            elif self.kind == COMPLEX64:
                shift_diagonal(<float complex*>a.data, a, <float complex>shift)
            else:
                shift_diagonal(<double complex*>a.data, a, shift)
        return self

    def add_column_to_diagonal(self, Batch column not None):
        """self += diag(column). Only leaves need it, so it is not part of `Blocks`."""
        cdef Py_ssize_t t
        self.require_numbers()
        self.require_conforming(column, True)
        self.require_shapes(column.m, column.m)
        column.require_shapes(self.m, 1)
        column = column.plain()
        for t in range(self.count):
            add_column_to_diagonal(self.kind, column.items[t].data, self.items[t])
        return self

    # Reductions, as arrays with one row for each matrix

    def diagonal(self, fill):
        cdef Batch source = self.plain()
        cdef Py_ssize_t t, size = ITEM_SIZE[<int>self.kind]
        cdef Py_ssize_t length = np.minimum(self.m, self.n).max(initial=1)
        cdef cnp.ndarray out = np.full((self.count, length), fill, self.dtype)
        cdef Matrix a
        for t in range(self.count):
            a = source.items[t]
            copy_matrix(self.kind, Matrix(a.data, 1, min(a.m, a.n), a.ld + 1), True, False,
                        Matrix(<char*>cnp.PyArray_DATA(out) + t * length * size,
                               min(a.m, a.n), 1, <int>length))
        return out

    def row_squares(self, double scale):
        self.require_numbers()
        cdef Batch source = self.copy() if self.transposed else self
        out = np.zeros((self.count, self.m.max(initial=1)))
        cdef double[:, ::1] sums = out
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.count):
                row_squares(self.kind, source.items[t], scale, &sums[t, 0])
        return out

    def parity(self):
        """The sign of each permutation."""
        cdef Batch orders = self.inverse_permutation().copy()  # sorted in place below
        out = np.ones(self.count, np.int64)
        cdef int64_t[::1] sign = out
        cdef int64_t* order
        cdef int64_t t, i, j
        for t in range(self.count):
            order = <int64_t*>orders.items[t].data
            for i in range(orders.items[t].m):
                while order[order[i]] != order[i]:
                    j = order[i]
                    order[i], order[j], sign[t] = order[j], j, -sign[t]
        return out

    # Arithmetic

    def __matmul__(self, Batch other not None):
        cdef Batch out = new_batch(self.kind, self.count)
        cdef Py_ssize_t t
        self.require_conforming(other, False)
        for t in range(self.count):
            out.items[t].m, out.items[t].n = self.height(t), other.width(t)
        return allocate_items(out).add_product(self, other, 1, 0)

    def add_product(self, Batch a not None, Batch b not None, double alpha=1, double beta=1):
        cdef Py_ssize_t t
        if self.conjugated:
            self.conj().add_product(a.conj(), b.conj(), alpha, beta)
            return self
        if self.transposed:
            self.T.add_product(b.T, a.T, alpha, beta)
            return self
        self.require_numbers()
        self.require_conforming(a, True)
        self.require_conforming(b, True)
        for t in range(self.count):
            if (a.height(t) != self.height(t) or b.width(t) != self.width(t)
                    or a.width(t) != b.height(t)):
                raise ValueError("the shapes do not match")
        a, b = a.operand(), b.operand()
        if fits_one_call(a, b):
            return multiply_by_one_matrix(self, a, b, alpha, beta)
        with nogil:
            for t in range(self.count):
                gemm(self.kind, a.op(), b.op(), alpha, a.items[t], b.items[t], beta, self.items[t])
        return self

    def add_row_dots(self, Batch a not None, Batch b not None):
        """self += diag(a b*), as a column. Only leaves need it, so it is not part of `Blocks`."""
        cdef Py_ssize_t t
        self.require_numbers()
        self.require_conforming(a, True)
        self.require_conforming(b, True)
        self.require_shapes(a.m, 1)
        b.require_shapes(a.m, a.n)
        a, b = a.plain(), b.plain()
        with nogil:
            for t in range(self.count):
                add_row_dots(self.kind, self.items[t].data, a.items[t], b.items[t])
        return self

    def multiply_triangular(self, Batch triangle not None, *, bint lower):
        cdef Py_ssize_t t
        self.require_numbers()
        self.require_conforming(triangle, True)
        triangle.require_shapes(self.m, self.m)
        triangle = triangle.operand()
        cdef char uplo = c'L' if lower != triangle.transposed else c'U'
        with nogil:
            for t in range(self.count):
                trmm(self.kind, uplo, triangle.op(), triangle.items[t], self.items[t])
        return self

    def solve_triangular(self, Batch triangle not None, *, bint lower, bint unit=False,
                         bint right=False):
        cdef Py_ssize_t t
        self.require_numbers()
        self.require_conforming(triangle, True)
        for t in range(self.count):
            if not (triangle.height(t) == triangle.width(t)
                    == (self.width(t) if right else self.height(t))):
                raise ValueError("the shapes do not match")
        triangle = triangle.operand()
        cdef char side = c'R' if right else c'L', diag = c'U' if unit else c'N'
        cdef char uplo = c'L' if lower != triangle.transposed else c'U'
        if not right and fits_one_call(triangle, self):
            return solve_with_one_matrix(self, triangle, uplo, diag)
        with nogil:
            for t in range(self.count):
                trsm(self.kind, side, uplo, triangle.op(), diag, triangle.items[t], self.items[t])
        return self

    def lu(self):
        self.require_numbers()
        cdef Batch factors = self.plain(), order = allocate(INDEX, self.count, self.m, 1)
        cdef Batch swaps = allocate(INDEX, 1, self.m.max(initial=0), 1)
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.count):
                fill_range(<int64_t*>order.items[t].data, factors.items[t].m)
                getrf(self.kind, factors.items[t], <int*>swaps.items[0].data,
                      <int64_t*>order.items[t].data)
        return order, factors

    def cholesky(self):
        self.require_numbers()
        self.require_shapes(self.n, self.n)
        cdef Batch L = self.plain()
        cdef unsigned char[::1] definite = np.empty(self.count, np.uint8)
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.count):
                definite[t] = potrf(self.kind, L.items[t])
        return L, np.asarray(definite, bool)

    def qr(self):
        self.require_numbers()
        cdef Batch Q = self.copy()
        cdef int info, length = PANEL * self.n.max(initial=1)
        cdef Batch tau = self.empty(self.n, 1), work = allocate(self.kind, 1, length, 1)
        cdef Py_ssize_t t
        cdef Matrix a
        if (self.m < self.n).any():
            raise ValueError("qr takes tall blocks")
        with nogil:
            for t in range(self.count):
                a = Q.items[t]
                will_use(Q.kind, tau.items[t].data, a.n, 1, 1)
                will_use(Q.kind, work.items[0].data, length, 1, 1)
                (<Call8>GEQRF[<int>Q.kind])(&a.m, &a.n, a.data, &a.ld, tau.items[t].data,
                                            work.items[0].data, &length, &info)
        diagonal = np.abs(Q.diagonal(INFINITY))
        with nogil:
            for t in range(self.count):
                a = Q.items[t]
                (<Call9>UNGQR[<int>Q.kind])(&a.m, &a.n, &a.n, a.data, &a.ld, tau.items[t].data,
                                            work.items[0].data, &length, &info)
                add_flops(Q.kind, 2 * householder_flops(a.m, a.n))
        return Q, diagonal

    def apply_reflectors(self, Batch V not None, Batch T not None):
        """self = Q* self, for the Q of `add_reflectors`. Neither is part of `Blocks`."""
        self.require_conforming(V, True)
        V.require_shapes(self.m, V.n)
        cdef Batch work = V.reflector_work(T, self.n.max(initial=0))
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.count):
                apply_reflectors(self.kind, V.items[t], T.items[t], self.items[t],
                                 work.items[0].data)
        return self

    def add_reflectors(self, Batch T not None, int known):
        """Go on with a Householder QR in place. T has a column for each, and any height."""
        cdef Batch work = self.reflector_work(T, self.n.max(initial=0))
        cdef Py_ssize_t t
        if known < 0 or (self.n < known).any():
            raise ValueError("the shapes do not match")
        with nogil:
            for t in range(self.count):
                add_reflectors(self.kind, self.items[t], T.items[t], known, work.items[0].data)
        return self

    cdef Batch reflector_work(self, Batch T, Py_ssize_t columns):
        self.require_numbers()
        self.require_conforming(T, True)
        T.require_conforming(self, True)
        if (self.m < self.n).any() or (T.n != self.n).any() or (T.m < 1).any():
            raise ValueError("the shapes do not match")
        return allocate(self.kind, 1, T.m.max(initial=0), columns)

    def interpolate(self, weights, limits, by_pivot, may_keep_all):
        self.require_numbers()
        return interpolate_batch(self.plain(), weights, limits, by_pivot, may_keep_all)


include "one_matrix.pxi"
include "householder.pxi"
include "interpolative.pxi"
include "block_table.pxi"
