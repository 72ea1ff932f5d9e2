import os
import shutil

import pytest


def rscript():
    """R's program for scripts. Without it, the test is skipped."""
    return (
        os.environ.get("RSCRIPT") or shutil.which("Rscript") or pytest.skip("there is no $RSCRIPT, nor Rscript on PATH")
    )
