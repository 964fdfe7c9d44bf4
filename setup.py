"""Build the Cython kernels. The metadata is in pyproject.toml."""

import os
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildKernels(build_ext):
    """Choose the flags once the compiler is known."""

    def build_extensions(self) -> None:
        """Compile with IEEE arithmetic kept as written."""
        if self.compiler.compiler_type != "msvc":
            for extension in self.extensions:
                # A fused multiply-add would make a seed's path depend on the processor.
                extension.extra_compile_args += ["-ffp-contract=off", "-fno-math-errno"]
                # No loop runs in the shared code, and the lower level halves its time to compile.
                extension.extra_compile_args.append("-O1" if extension.name == SHARED else "-O3")
                # GCC would keep the random state in vector registers, and unpack it for each draw.
                extension.extra_compile_args.append("-fno-tree-slp-vectorize")
                # Python's own flags ask for debug information, a third of the time to compile.
                if "-g" not in os.environ.get("CFLAGS", "").split():
                    extension.extra_compile_args.append("-g0")
                extension.libraries.append("m")
        self.parallel = self.parallel or True
        super().build_extensions()


# Cython's code for memoryviews, compiled once and not again in each extension.
SHARED = "herdabm._core._cyutility"
numpy_root = Path(np.__file__).parent
extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[np.get_include()],
        library_dirs=[str(numpy_root / "random" / "lib"), str(numpy_root / "_core" / "lib")],
        libraries=["npyrandom", "npymath"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
    )
    for source in sorted(Path("herdabm").rglob("*.pyx"))
]

setup(
    # Bounds checks are set here, not in the file headers, so that `make sanitize` can turn them on.
    ext_modules=cythonize(
        [*extensions, Extension(SHARED, [SHARED.replace(".", "/") + ".c"])],
        build_dir="build",
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "boundscheck": os.environ.get("HERDABM_BOUNDSCHECK") == "1",
            # No kernel is pickled or inspected, and the code for that is a fifth of the build.
            "auto_pickle": False,
            "binding": False,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
)
