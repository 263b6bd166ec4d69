# The LAPACK routines that the kernels take from SciPy. See cython_blas.pxd for why they are declared here.

ctypedef double d
ctypedef double complex z

cdef void dpotrf(char*, int*, d*, int*, int*) noexcept nogil
cdef void zpotrf(char*, int*, z*, int*, int*) noexcept nogil
cdef void dposv(char*, int*, int*, d*, int*, d*, int*, int*) noexcept nogil
cdef void dgetrf(int*, int*, d*, int*, int*, int*) noexcept nogil
cdef void dgetrs(char*, int*, int*, d*, int*, int*, d*, int*, int*) noexcept nogil
cdef void dgeqrf(int*, int*, d*, int*, d*, d*, int*, int*) noexcept nogil
cdef void dorgqr(int*, int*, int*, d*, int*, d*, d*, int*, int*) noexcept nogil
cdef void dsyevd(char*, char*, int*, d*, int*, d*, d*, int*, int*, int*, int*) noexcept nogil
cdef void zheevd(char*, char*, int*, z*, int*, d*, z*, int*, d*, int*, int*, int*, int*) noexcept nogil
