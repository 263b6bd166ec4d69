# The BLAS routines that the kernels take from SciPy. With these declarations, the build does not need SciPy itself.
# At import, Cython compares each signature with SciPy's as text, so the names of the types have to be SciPy's too.
# A SciPy with 64-bit integers fails that comparison, and the kernels are then left unused.

ctypedef float s
ctypedef double d
ctypedef double complex z

cdef void sgemv(char*, int*, int*, s*, s*, int*, s*, int*, s*, s*, int*) noexcept nogil
cdef void dgemv(char*, int*, int*, d*, d*, int*, d*, int*, d*, d*, int*) noexcept nogil
cdef void sgemm(char*, char*, int*, int*, int*, s*, s*, int*, s*, int*, s*, s*, int*) noexcept nogil
cdef void dgemm(char*, char*, int*, int*, int*, d*, d*, int*, d*, int*, d*, d*, int*) noexcept nogil
cdef void zgemm(char*, char*, int*, int*, int*, z*, z*, int*, z*, int*, z*, z*, int*) noexcept nogil
cdef void ssymm(char*, char*, int*, int*, s*, s*, int*, s*, int*, s*, s*, int*) noexcept nogil
cdef void dsyrk(char*, char*, int*, int*, d*, d*, int*, d*, d*, int*) noexcept nogil
cdef void ssyr2k(char*, char*, int*, int*, s*, s*, int*, s*, int*, s*, s*, int*) noexcept nogil
cdef void dtrsv(char*, char*, char*, int*, d*, int*, d*, int*) noexcept nogil
cdef void dtrsm(char*, char*, char*, char*, int*, int*, d*, d*, int*, d*, int*) noexcept nogil
