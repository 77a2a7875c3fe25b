import subprocess
import sys

import saddlepoint
from saddlepoint.problems import KINDS


def test_every_kind_has_its_model_exported():
    assert set(KINDS.values()) <= {getattr(saddlepoint, name) for name in saddlepoint.__all__}


def test_the_client_and_the_readers_load_no_compiler():
    code = "import sys, saddlepoint.formats.uploads; saddlepoint.Client; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
