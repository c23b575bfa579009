"""Compile the kernels once per instruction set; `mslinv._kernels` picks one at run time.

MSLINV_BOUNDSCHECK=1 makes a bounds-checked build. MSLINV_BUILD_LEVELS=portable,avx2 builds only those levels.
"""

import os
import sysconfig

from Cython.Build import cythonize
from setuptools import Extension, setup

PLATFORM = sysconfig.get_platform()
MSVC = PLATFORM.startswith("win")
X86 = PLATFORM.endswith("x86_64") and "arm64" not in os.environ.get("ARCHFLAGS", "")
CHECKED = os.environ.get("MSLINV_BOUNDSCHECK") == "1"

# No -ffast-math: it turns on flush-to-zero for the importing process and breaks the range reduction of sincos.
COMMON = ["/O2"] if MSVC else ["-O2", "-g0", "-std=c++14", "-fno-math-errno", "-ffp-contract=fast"]
LEVELS = {"portable": []}
if X86:
    LEVELS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq", "-mfma"]}
WANTED = os.environ.get("MSLINV_BUILD_LEVELS", ",".join(LEVELS)).split(",")


def extension(name: str, flags: list[str]) -> Extension:
    return Extension(
        f"mslinv._kernels.{name}",
        [f"src_cython/{name}.pyx"],
        language="c++",
        include_dirs=["src_cython"],
        depends=["src_cython/lanes.hpp", "src_cython/product.hpp"],
        define_macros=[("MSLINV_BOUNDSCHECK", str(int(CHECKED)))],
        extra_compile_args=COMMON + flags,
    )


setup(
    ext_modules=cythonize(
        [extension(name, flags) for name, flags in LEVELS.items() if name in WANTED]
        + [extension("dense", []), extension("cpu", [])],
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["src_cython"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={
        "build": {"build_base": "build/checked" if CHECKED else "build"},
        "build_ext": {"parallel": os.cpu_count() or 1},
    },
)
