import pytest

from tests import support
from tests.support import stations
from xdenoise import DenoiseWarning


@pytest.fixture(scope="module", params=["canonical", "smooth"])
def fit(request):
    return support.METHODS[request.param](stations(2000)[:1000]).diagnostics


@pytest.mark.parametrize(
    ("n_time", "n_shifted", "size"), [(1000, 40, 15), (20, 20, 15), (1, 1, 50)]
)
def test_a_jump_at_one_station_is_named(fit, n_time, n_shifted, size):
    later = stations(2000)[-n_time:]
    later[-n_shifted:, 5] += size * float(fit.noise_std.max())
    with pytest.warns(DenoiseWarning, match=r"usual noise.*station='S005'.*fit again"):
        later.denoise.apply(fit)


@pytest.mark.parametrize("n_time", [1000, 1])
def test_later_data_of_the_same_kind_draw_no_warning(fit, n_time):
    later = support.lose(stations(2000)[-n_time:], 0.1)
    assert later.denoise.apply(fit).count() == later.count()


@pytest.mark.parametrize("chunks", [{"time": 300}, {"time": (1, 900, 99), "station": (4, 20)}])
def test_a_lazy_result_warns_of_a_jump_as_it_is_computed(fit, chunks):
    later = stations(2000)[1000:]
    expected = later.denoise.apply(fit)
    support.assert_close(later.chunk(chunks).denoise.apply(fit).compute(), expected)
    later[-40:, 5] += 15 * float(fit.noise_std.max())
    lazy = later.chunk(chunks).denoise.apply(fit)
    with pytest.warns(DenoiseWarning, match="usual noise from 'tas' at some cells"):
        lazy.compute()
