import os
import sys

if __name__ == "__main__":
    # Set before NumPy loads: on small matrices BLAS threads only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from .runner import main

    sys.exit(main())
