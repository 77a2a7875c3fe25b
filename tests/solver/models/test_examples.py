import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[3] / "examples" / "models").glob("*.py"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_to_an_optimum(example, capsys):
    assert runpy.run_path(str(example))["result"].status == "optimal"
    assert "optimal" in capsys.readouterr().out
