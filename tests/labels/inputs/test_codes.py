import numpy as np
import pytest

from tests.support import stations
from xdenoise._labels.inputs.datasets import measurements

FEW = np.resize([1, 1, 1, 4, 9], (150, 24))
MANY = np.resize(np.arange(300), (150, 24))


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    ("name", "values", "attrs", "is_measured"),
    [
        ("TEMP_QC", FEW, {}, False),
        ("TEMP_QC", FEW, {"units": "degC"}, False),
        ("TEMP_QC", np.where(FEW == 9, np.nan, FEW), {}, False),
        ("qc_temp", MANY, {"units": "unitless"}, False),
        ("temp_is_bad", FEW // 9, {}, False),
        ("QFLAG", FEW, {}, False),
        ("qualityLevel", FEW, {}, False),
        ("tq", FEW, {"long_name": "Temperature flag"}, False),
        ("qc", FEW / 1e4, {}, True),
        ("qc", FEW * 0.0, {"units": "kg kg-1"}, True),
        ("air_quality", MANY, {}, True),
        ("pressure_qc", MANY, {"units": "hPa"}, True),
        ("passengers", FEW, {}, True),
    ],
)
def test_codes_are_told_from_measurements(name, values, attrs, is_measured, chunked):
    dataset = stations().to_dataset().assign({name: (("time", "station"), values, attrs)})
    dataset = dataset.chunk(time=50) if chunked else dataset
    assert measurements(dataset, "time", None) == ["tas", name][: 1 + is_measured]
