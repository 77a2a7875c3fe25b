import runpy

import numpy as np
import pytest

from tests.service.harness import ROOT


@pytest.mark.parametrize("kind", ["lasso", "logistic", "svm"])
def test_a_sharded_example_gives_the_pooled_fit(kind, service_url, monkeypatch):
    monkeypatch.setenv("SADDLEPOINT_URL", service_url)
    names = runpy.run_path(str(ROOT / "examples" / "consensus" / f"{kind}.py"))
    result, pooled = names["result"], names["pooled"]
    assert (result.status, result.workers) == ("optimal", 2)
    assert result.objective == pytest.approx(pooled.objective, rel=1e-5)
    np.testing.assert_allclose(result.x[: len(pooled.x)], pooled.x, atol=1e-3)
