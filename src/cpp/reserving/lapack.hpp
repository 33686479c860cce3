#pragma once

namespace deplife::reserving {

// SciPy's dpotrf, dpotrs and dtrtri.
struct Lapack {
  void (*factor)(char* triangle, int* n, double* a, int* lda, int* info);
  void (*solve)(char* triangle, int* n, int* columns, double* a, int* lda, double* b, int* ldb, int* info);
  void (*invert)(char* triangle, char* diagonal, int* n, double* a, int* lda, int* info);
};

}  // namespace deplife::reserving
