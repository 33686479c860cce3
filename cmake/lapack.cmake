# deplife._lapack hands SciPy's LAPACK to the C++ core, so that the wheel need not carry its own.
set(lapack_source "${CMAKE_CURRENT_SOURCE_DIR}/src/deplife/_lapack.pyx")
set(lapack_generated "${CMAKE_CURRENT_BINARY_DIR}/_lapack.c")
add_custom_command(
  OUTPUT "${lapack_generated}"
  COMMAND Python::Interpreter -m cython -3 --module-name deplife._lapack "${lapack_source}" -o "${lapack_generated}"
  DEPENDS "${lapack_source}"
  VERBATIM)
Python_add_library(_lapack MODULE WITH_SOABI "${lapack_generated}")
install(TARGETS _lapack LIBRARY DESTINATION deplife)
