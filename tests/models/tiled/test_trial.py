import numpy as np
import pytest

from xdenoise._models.tiled import trial


@pytest.mark.parametrize(("shrinkage", "recovered"), [(0.7, 0), (1, 1), (0.7, 1)])
def test_tiles_get_credit_for_the_signal_that_they_add_and_none_for_shrinking(shrinkage, recovered):
    rng, hidden = np.random.default_rng(0), np.arange(500) % 5 == 2
    common, local, noise, spurious = rng.standard_normal((4, 500, 40))
    whole = 1.5 * common[hidden]  # an interpolation that overshoots
    tiled = shrinkage * whole + recovered * local[hidden] + (1 - recovered) * spurious[hidden] / 2
    found = trial.score(common + local + noise, hidden, whole, tiled, np.ones(40))
    assert found.cross / found.square == pytest.approx(recovered, abs=0.1)
