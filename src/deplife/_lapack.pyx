"""SciPy's Cholesky routines, wrapped as capsules for the C++ core to call without the GIL."""

from cpython.pycapsule cimport PyCapsule_New
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs, dtrtri


def cholesky_routines():
    """LAPACK's dpotrf, dpotrs and dtrtri."""
    return (
        PyCapsule_New(<void*>dpotrf, b"dpotrf", NULL),
        PyCapsule_New(<void*>dpotrs, b"dpotrs", NULL),
        PyCapsule_New(<void*>dtrtri, b"dtrtri", NULL),
    )
