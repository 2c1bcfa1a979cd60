cdef class BlockTable:
    """One matrix for each node of a tree, by node number. Any set of nodes is a `Batch`.

    It holds views: `owners` keeps their memory alive.
    """

    cdef Matrix* items
    cdef list owners
    cdef Py_ssize_t count
    cdef Kind kind
    cdef bint used

    def __cinit__(self, Py_ssize_t count):
        self.count, self.owners = count, [None] * count
        self.items = <Matrix*>calloc(count + 1, sizeof(Matrix))
        if self.items == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.items)

    def put(self, nodes, Batch batch not None):
        batch = batch.plain()
        cdef int64_t[::1] node = positions(nodes, self.count)
        cdef Py_ssize_t t
        if node.shape[0] != batch.count:
            raise ValueError("one node is needed for each matrix")
        if self.used and batch.kind != self.kind:
            raise TypeError("a table holds matrices of one type")
        self.kind, self.used = batch.kind, True
        for t in range(batch.count):
            self.items[node[t]], self.owners[node[t]] = batch.items[t], batch.owner(t)

    def get(self, nodes, bint remove=False):
        cdef int64_t[::1] node = positions(nodes, self.count)
        cdef Batch batch = new_batch(self.kind, node.shape[0])
        cdef Py_ssize_t t
        cdef bint one_owner = batch.count > 0
        for t in range(batch.count):
            if self.owners[node[t]] is None:
                raise KeyError(node[t])
            batch.items[t] = self.items[node[t]]
            one_owner = one_owner and self.owners[node[t]] is self.owners[node[0]]
        batch.owners = (self.owners[node[0]] if one_owner
                        else [self.owners[node[t]] for t in range(batch.count)])
        for t in range(batch.count if remove else 0):
            self.owners[node[t]] = None
        return batch

    @property
    def nbytes(self):
        cdef Py_ssize_t t, entries = 0
        for t in range(self.count):
            if self.owners[t] is not None:
                entries += <Py_ssize_t>self.items[t].m * self.items[t].n
        return entries * ITEM_SIZE[<int>self.kind]
