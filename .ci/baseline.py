"""Checks from the objects of the build in the given folder that a CPU without AVX never meets AVX code.

Of a function's copies the linker keeps the first, and the AVX objects come last. So AVX code can be reached
only through an initialiser, or through a function that the other objects call and do not define.
"""

import subprocess
import sys
from pathlib import Path


def symbols(objects, *options):
    command = ["nm", "--demangle", "--format=just-symbols", *options, *map(str, objects)]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines())


objects = sorted(Path(sys.argv[1], "CMakeFiles").glob("*.dir/src/cpp/**/*.o"))
wide = [file for file in objects if any(part.startswith("kernels_avx") for part in file.parts)]
plain = [file for file in objects if file not in wide]
if not wide or not plain:
    sys.exit(f"{sys.argv[1]} has no objects to check")
in_wide = symbols(wide, "--defined-only")
borrowed = (symbols(plain, "--undefined-only") - symbols(plain, "--defined-only")) & in_wide
faults = [name for name in borrowed if "::avx2::" not in name and "::avx512::" not in name]
faults += [name for name in in_wide if name.startswith("_GLOBAL__sub_I")]
print(*faults, f"{len(faults)} ways into AVX code from {len(plain)} plain objects", sep="\n")
sys.exit(bool(faults))
