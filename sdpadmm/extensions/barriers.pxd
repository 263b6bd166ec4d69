# The kinds of cone: a non-negative scalar, a second-order cone, a real PSD matrix, and a Hermitian PSD matrix.
cdef enum Kind:
    LINEAR, LORENTZ, REAL, COMPLEX


cdef struct Cone:
    Kind kind
    int order  # of a matrix, or 0 for any other cone
    int width  # the number of its packed entries
    Py_ssize_t start  # where its entries begin in the variable
    Py_ssize_t scaling  # where its scaling R begins in the array of all cones' scalings


cdef Py_ssize_t room_for(int order) noexcept nogil
cdef Py_ssize_t scaling_size(const Cone* cone) noexcept nogil
cdef bint rescale(const Cone* cone, double* last_R, double* x, double* s, double* R, double* point,
                  double* room) noexcept nogil
cdef void scale(const Cone* cone, double* R, bint back, double* v, double* out, double* room) noexcept nogil
cdef void target(const Cone* cone, double* point, double mu, double* dx, double* ds, double* out,
                 double* room) noexcept nogil
cdef double reach(const Cone* cone, double* point, double* d, bint both_ways, double* room) noexcept nogil
