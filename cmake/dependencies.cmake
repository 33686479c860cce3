find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 3 CONFIG REQUIRED)
find_package(Threads REQUIRED)
find_package(Boost 1.80 CONFIG REQUIRED)

find_package(xsimd 14 CONFIG QUIET)
if(NOT xsimd_FOUND)
  # The pythran wheel carries xsimd beside an old, partial Boost, so only xsimd's folder is exposed.
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import importlib.util as u; print(u.find_spec('pythran').submodule_search_locations[0])"
    OUTPUT_VARIABLE pythran_folder OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  file(TO_CMAKE_PATH "${pythran_folder}" pythran_folder)
  file(COPY "${pythran_folder}/xsimd" DESTINATION "${CMAKE_BINARY_DIR}/include")
  add_library(xsimd INTERFACE)
  target_include_directories(xsimd SYSTEM INTERFACE "${CMAKE_BINARY_DIR}/include")
endif()
