"""Compile every csrc/NAME.pyx to adaptive_hss._native.NAME; metadata is in pyproject.toml."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("csrc")
PACKAGE = "adaptive_hss._native"
RUNTIME = f"{PACKAGE}._runtime"  # Cython's memory views, which each module would compile again
OPTIMISE = [] if "-fsanitize" in os.environ.get("CFLAGS", "") else ["-O3", "-g0"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}


class BuildExtensions(build_ext):
    """Cython runs only for a build, not for an sdist or for metadata."""

    def run(self):
        translated = cythonize(
            self.extensions,
            build_dir="build/cython",
            include_path=[str(SOURCES)],
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=RUNTIME,
        )
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
        super().run()


extensions = [
    Extension(
        f"{PACKAGE}.{source.stem}",
        [str(source)],
        depends=[str(header) for header in sorted(SOURCES.glob("*.h"))],
        include_dirs=[numpy.get_include(), str(SOURCES)],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[*OPTIMISE, "-fno-math-errno", "-fopenmp-simd"],
    )
    for source in sorted(SOURCES.glob("*.pyx"))
]

setup(
    cmdclass={"build_ext": BuildExtensions},
    options={"build_ext": {"parallel": True}},
    ext_modules=[*extensions, Extension(RUNTIME, [], extra_compile_args=OPTIMISE)],
)
