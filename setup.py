"""Builds the C kernels. They are optional: without a compiler the package runs on numpy."""

from glob import glob

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# Fused multiply-adds would round unlike numpy, and so pick other codewords. For MSVC, compiler.h turns them off.
GNU_FLAGS = ["-std=gnu11", "-O3", "-g0", "-ffp-contract=off", "-fvisibility=hidden"]
MSVC_FLAGS = ["/std:c11", "/O2", "/fp:precise"]


class BuildWithTheCompilersFlags(build_ext):
    def build_extension(self, extension):
        extension.extra_compile_args = MSVC_FLAGS if self.compiler.compiler_type == "msvc" else GNU_FLAGS
        super().build_extension(extension)


setup(
    # The last two lie outside the package's folder: see package-dir in pyproject.toml.
    packages=[*find_packages(include=["sdsc_stream*"]), "sdsc_stream.configs", "sdsc_stream.plugins"],
    ext_modules=[
        Extension(
            "sdsc_stream.kernels._native",
            sources=sorted(glob("sdsc_stream/kernels/**/*.c", recursive=True)),
            depends=sorted(glob("sdsc_stream/kernels/**/*.h", recursive=True)),
            define_macros=[("Py_LIMITED_API", "0x030A0000")],
            py_limited_api=True,
            optional=True,
        )
    ],
    cmdclass={"build_ext": BuildWithTheCompilersFlags},
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
