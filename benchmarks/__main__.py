import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin, and would slow whatever is timed next

from .main import main  # noqa: E402

main(prog_name="python -m benchmarks")
