cmake_minimum_required(VERSION 3.22...4.1)
project(deplife LANGUAGES C CXX)

option(DEPLIFE_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(DEPLIFE_AVX512 "Build the AVX-512 kernels on x86-64" ON)
set(DEPLIFE_ONLY "" CACHE STRING "Build one set of kernels alone, for quick rebuilds: avx2 or avx512; or emulated, for eight lanes on any CPU")
option(DEPLIFE_WERROR "Treat compiler warnings as errors" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Link-time optimisation could move AVX code into a function that every CPU runs.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

include(cmake/dependencies.cmake)

add_library(deplife_options INTERFACE)
target_include_directories(deplife_options INTERFACE src/cpp)
target_link_libraries(deplife_options INTERFACE xsimd Boost::headers Threads::Threads)
if(MSVC)
  target_compile_options(deplife_options INTERFACE /W3 /bigobj /utf-8 /Zc:preprocessor)
else()
  target_compile_options(deplife_options INTERFACE -Wall -Wextra -fno-math-errno $<$<BOOL:${DEPLIFE_WERROR}>:-Werror>)
endif()
if(DEPLIFE_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  add_compile_options(-O1)
  target_compile_options(deplife_options INTERFACE ${sanitizers} -g1 -fno-omit-frame-pointer)
  # Two checks would keep every vector in memory, which slows a kernel fiftyfold. Its scalar copy has them.
  target_compile_options(deplife_options INTERFACE
    "$<$<BOOL:$<TARGET_PROPERTY:VECTORISED>>:-fno-sanitize-address-use-after-scope;-fno-sanitize=null>")
  target_link_options(deplife_options INTERFACE ${sanitizers})
endif()

file(GLOB_RECURSE plain_sources CONFIGURE_DEPENDS src/cpp/*.cpp)
file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS src/cpp/*.simd.cpp)
file(GLOB binding_sources CONFIGURE_DEPENDS src/cpp/bindings/*.cpp)
list(REMOVE_ITEM plain_sources ${kernel_sources} ${binding_sources})

if(NOT MSVC)
  # These fill small structs a field at a time. Reading them back as vectors stalls the processor.
  file(GLOB policy_sources src/cpp/life/book/*.simd.cpp src/cpp/life/*couple.simd.cpp src/cpp/life/person.simd.cpp)
  set_source_files_properties(${policy_sources} PROPERTIES COMPILE_OPTIONS -fno-tree-slp-vectorize)
endif()

pybind11_add_module(_core MODULE NO_EXTRAS ${binding_sources})
target_link_libraries(_core PRIVATE deplife_options)
target_compile_definitions(_core PRIVATE DEPLIFE_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
target_precompile_headers(_core PRIVATE src/cpp/bindings/arrays.hpp)
if(NOT MSVC)
  # The bindings hold no hot loops, and build much faster this way.
  target_compile_options(_core PRIVATE $<IF:$<BOOL:${DEPLIFE_SANITIZE}>,-O0,-O1>)
endif()

add_library(plain OBJECT ${plain_sources})
target_link_libraries(plain PRIVATE deplife_options)
target_link_libraries(_core PRIVATE plain)

include(cmake/instruction_sets.cmake)
include(cmake/lapack.cmake OPTIONAL)

install(TARGETS _core LIBRARY DESTINATION deplife)
