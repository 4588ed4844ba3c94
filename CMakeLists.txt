# The usual install of a GNU Radio module: cmake -B build && cmake --install build
#
# There is nothing to compile, so this asks Python where GNU Radio is. find_package(Gnuradio)
# would need a C++ compiler and Boost's headers.
#
#   -DPYTHON_EXECUTABLE=     by default the first python3 on PATH that imports GNU Radio
#   -DCMAKE_INSTALL_PREFIX=  that Python's environment, or /usr/local for the system's Python
#   -DGR_PYTHON_DIR=         the folder of the prefix that this Python searches
#
# With no environment active, `sudo make install` puts the module where Debian's own GRC finds it.
#
# Install the packages that pyproject.toml lists first. Name your present NumPy in that pip command,
# so that pip does not replace it. Debian 12's own packages are the lesser choice: they lack sigmf,
# and their Numba 0.56 is older than the 0.60 that we support.
#
# In the build folder, `ctest` tests the checkout, and needs pytest, pytest-timeout and hypothesis.
# `make uninstall` removes what the latest install put in place, and leaves your own files.
cmake_minimum_required(VERSION 3.16)
project(gr-otfs_cs NONE)

set(PYTHON_EXECUTABLE "" CACHE FILEPATH "The Python that has GNU Radio (default: look for one)")
set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go, absolute or within the prefix")

# Set `result` to what Python prints, or to nothing if it fails.
function(ask_python result python code)
    execute_process(
        COMMAND "${python}" -c "${code}" ${ARGN}
        OUTPUT_VARIABLE output RESULT_VARIABLE failed ERROR_QUIET OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(failed)
        set(output "")
    endif()
    set(${result} "${output}" PARENT_SCOPE)
endfunction()

# The first python3 on PATH is often not the one that has GNU Radio.
if(PYTHON_EXECUTABLE)
    set(candidates "${PYTHON_EXECUTABLE}")
else()
    file(TO_CMAKE_PATH "$ENV{PATH}" candidates)
    list(APPEND candidates /usr/bin)
    list(TRANSFORM candidates APPEND /python3)
endif()
foreach(candidate IN LISTS candidates)
    ask_python(python "${candidate}" "from gnuradio import gr\nimport sys\nprint(sys.executable)")
    if(python)
        break()
    endif()
endforeach()
if(NOT python)
    message(FATAL_ERROR "None of these imports gnuradio.gr: ${candidates}\n"
        "Install GNU Radio 3.10, or name its Python with -DPYTHON_EXECUTABLE=/path/to/python.")
endif()
set(PYTHON_EXECUTABLE "${python}" CACHE FILEPATH "The Python that has GNU Radio" FORCE)

if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
    # /usr/local for a system's Python; otherwise the conda or virtual environment.
    ask_python(prefix "${python}" "import sys\nprint(sys.prefix)")
    if(NOT prefix STREQUAL "/usr")
        set(CMAKE_INSTALL_PREFIX "${prefix}" CACHE PATH "Install prefix" FORCE)
    endif()
endif()

set(python_dir "${GR_PYTHON_DIR}")
if(NOT python_dir)
    # A folder of the prefix that Python searches already, if there is one.
    ask_python(python_dir "${python}" [[
import os, site, sys
prefix = os.path.abspath(sys.argv[1])
searched = [os.path.relpath(folder, prefix) for folder in site.getsitepackages()]
usual = "lib/python%d.%d/site-packages" % sys.version_info[:2]
print(next((folder for folder in searched if folder.startswith("lib")), usual))
]] "${CMAKE_INSTALL_PREFIX}")
endif()
message(STATUS "Python: ${python}")
message(STATUS "Prefix: ${CMAKE_INSTALL_PREFIX}, with Python packages in ${python_dir}")

ask_python(missing "${python}" [[
from importlib.util import find_spec
needed = "numpy scipy numba matplotlib sigmf soundfile charset_normalizer tqdm threadpoolctl filelock cloudpickle".split()
print(" ".join(name for name in needed if not find_spec(name)))
]])
if(missing)
    message(WARNING "${python} lacks: ${missing}\nCMake does not install them: use pip.")
endif()

# Whole folders, so that no new file can be left out.
install(DIRECTORY python/otfs_cs DESTINATION "${python_dir}/gnuradio"
    PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/otfs_cs
    FILES_MATCHING PATTERN "*.grc" PATTERN README.md PATTERN __pycache__ EXCLUDE)

# The command finds the package from its own place, so it works in any prefix. It starts
# through the shell because a #! line cannot hold a path with spaces.
set(package_from_bin "${python_dir}")
if(NOT IS_ABSOLUTE "${python_dir}")
    set(package_from_bin "../${python_dir}")
endif()
string(REPLACE "'" "'\\''" quoted_python "${python}")
string(REPLACE "'" "'\\''" quoted_package "${package_from_bin}")
configure_file(cmake/otfs-cs.in otfs-cs @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/otfs-cs" DESTINATION bin)

add_custom_target(uninstall VERBATIM COMMAND "${python}" "${PROJECT_SOURCE_DIR}/cmake/uninstall.py"
    "${PROJECT_BINARY_DIR}/install_manifest.txt")

# ctest runs the tests on the checkout, before any install.
enable_testing()
set(test_path "${PROJECT_BINARY_DIR}/test_modules")
file(MAKE_DIRECTORY "${test_path}/gnuradio")
file(CREATE_LINK "${PROJECT_SOURCE_DIR}/python/otfs_cs" "${test_path}/gnuradio/otfs_cs" SYMBOLIC)
if(DEFINED ENV{PYTHONPATH})
    string(APPEND test_path ":$ENV{PYTHONPATH}")
endif()
file(GLOB_RECURSE test_files CONFIGURE_DEPENDS tests/qa_*.py tests/test_*.py)
foreach(test_file IN LISTS test_files)
    get_filename_component(name "${test_file}" NAME_WE)
    add_test(NAME ${name} COMMAND "${python}" -m pytest -q -p no:cacheprovider "${test_file}"
        WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
    # pytest exits with 5 when a whole file is skipped for want of an optional package.
    set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 5 ENVIRONMENT
        "PYTHONPATH=${test_path};GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc")
endforeach()
