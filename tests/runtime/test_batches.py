from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests import support
from xdenoise._errors import TooLittleDataError
from xdenoise._models.denoise.stats import rank
from xdenoise._runtime import batches, passes, processes
from xdenoise._runtime.progress import Progress

pytestmark = pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")


@dataclass(frozen=True)
class Scaled:
    values: np.ndarray
    factor: float
    power: int


def test_only_calls_that_are_alike_become_one_and_each_gets_its_own_part():
    sizes = []

    def work(given, shift):
        sizes.append(len(given.values))
        found = (given.values * given.factor[:, None]) ** given.power + shift
        return found, [str(row[0]) for row in found]

    def solver(length, factor, power, shift):
        given = Scaled(np.ones(length), factor, power)
        values, name = yield from batches.together(work, given, shift=shift)
        if factor < 0:
            raise TooLittleDataError(name)
        return values.tolist(), name

    cases = [(2, 1.0, 2, 0), (3, 2.0, 2, 0), (2, -3.0, 2, 0), (2, 4.0, 1, 0), (2, 5.0, 2, 1)]
    found = passes.run([solver(*each) for each in [*cases, (2, 6.0, 2, 0)]], Progress(False), 6)
    assert sizes == [3, 1, 1, 1]
    assert str(found.pop(2)) == "9.0"
    expected = [(2, 1.0), (3, 4.0), (2, 4.0), (2, 26.0), (2, 36.0)]
    assert found == [([value] * length, str(value)) for length, value in expected]


def unlike_labels():
    """Panels of one shape that take different turns in a fit."""
    sizes = {"n_time": 150, "n_space": 24}
    values = np.array(
        [
            xdenoise.simulate(
                **sizes, rank=1 + at % 4, unstructured_fraction=at / 12, rng=at
            ).observed.values
            for at in range(12)
        ]
    )
    rng, steps = np.random.default_rng(0), np.arange(150)[:, None]
    values[0], values[1] = 3, rng.standard_normal((150, 24))
    values[2, ::7] = values[3, 5:9, 3] = np.nan
    values[4] += steps / 200
    values[5] = np.sin(steps / 5) * rng.random(24)
    values[6] *= 1e20
    return xr.DataArray(values, dims=("label", "time", "station"))


@pytest.mark.parametrize("method", ["optimal", "smooth", "pca"])
@pytest.mark.parametrize("chunks", [None, {"label": 5}])
def test_a_label_gets_the_fit_that_it_would_get_alone(method, chunks, monkeypatch):
    monkeypatch.setattr(passes, "_FEWEST_BATCHES", 1)
    observed = unlike_labels()
    given = observed.chunk(chunks) if chunks else observed
    denoised, diagnostics = getattr(given.denoise, method)(space="station")
    denoised = denoised.compute()
    for at, one in enumerate(observed):
        alone = getattr(one.denoise, method)()
        support.assert_close(denoised[at], alone.denoised, 1e-7 * float(abs(one).max()))
        for name in ("signal_rank", "whiteness_p_value", "trend_p_value", "lost_trend"):
            np.testing.assert_allclose(diagnostics[name][at], alone.diagnostics[name], atol=1e-6)


def test_labels_that_are_alike_share_their_calls(monkeypatch):
    monkeypatch.setattr(processes, "call_all", lambda calls, _: [call() for call in calls])
    observed = support.stations(100, 12).expand_dims(label=30)
    with mock.patch.object(rank, "_analyse", wraps=rank._analyse) as analyse:
        observed.denoise.optimal(space="station")
    assert [len(call.args[0].damped) for call in analyse.call_args_list] == [5] * 6
