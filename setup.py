"""Builds the C kernels. They are optional: without a compiler the package runs on numpy."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "sdsc_stream.kernels._native",
            sources=sorted(glob("sdsc_stream/kernels/c/*.c")),
            depends=sorted(glob("sdsc_stream/kernels/c/*.h")),
            define_macros=[("Py_LIMITED_API", "0x030A0000")],
            # Fused multiply-adds would round unlike numpy, and so pick other codewords.
            extra_compile_args=["-std=gnu11", "-O3", "-g0", "-ffp-contract=off", "-fvisibility=hidden"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
