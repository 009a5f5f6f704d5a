import pytest
import xarray as xr

from tests.support import assert_close, stations
from xdenoise import DenoiseWarning
from xdenoise._labels.cf.quantities import is_angle


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("x", {"standard_name": "sea_surface_wave_to_direction"}, True),
        ("x", {"standard_name": "direction_of_sea_water_velocity", "units": "rad"}, True),
        ("mwd", {"units": "Degree true"}, True),
        ("dd", {"units": "degrees"}, True),
        ("wind_direction", {}, True),
        ("WD", {"units": "degT"}, True),
        ("x", {"units": "degrees_clockwise_from_north"}, True),
        ("x", {"units": "compass degrees"}, True),
        ("x", {"units": "degrees_east"}, True),
        ("x", {"standard_name": "solar_zenith_angle", "units": "degree"}, False),
        ("x", {"units": "degrees_north"}, False),
        ("x", {"units": "degrees C"}, False),
        ("temp", {"units": "degrees"}, False),
        ("u", {"long_name": "speed along the wind direction", "units": "m/s"}, False),
    ],
)
def test_only_what_goes_round_a_circle_is_an_angle(name, attrs, expected):
    assert is_angle(xr.DataArray([1.0], name=name, attrs=attrs)) == expected


@pytest.mark.parametrize("others", [["tas"], []])
def test_an_angle_passes_through_a_dataset(others):
    dataset = xr.Dataset(
        {"heading": stations().drop_attrs().assign_attrs(units="degree"), "tas": stations()}
    )
    with pytest.warns(DenoiseWarning, match="'heading' comes back unchanged.*sine and the cosine"):
        result = dataset[["heading", *others]].denoise.optimal()
    xr.testing.assert_identical(result.denoised.heading, dataset.heading)
    assert list(result.diagnostics.children) == others
    assert "Dataset" in repr(result)


@pytest.mark.parametrize(
    ("attrs", "message"),
    [({"units": "radians"}, "angle.*components"), ({"flag_values": [251]}, "mask the flagged")],
)
def test_an_array_of_angles_or_flags_is_denoised_with_a_warning(attrs, message):
    with pytest.warns(DenoiseWarning, match=message):
        denoised = stations().drop_attrs().assign_attrs(attrs).denoise.optimal().denoised
    assert_close(denoised, stations().denoise.optimal().denoised)
