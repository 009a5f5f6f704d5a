import pytest

from tests.support import stations
from xdenoise._labels.cf.units import same_units


@pytest.mark.parametrize(
    "spellings",
    [
        ["m s-1", "m/s", "m s**-1", "m.s^-1", "meter / second", "metres per second", "m s⁻¹"],
        ["K", "kelvin", "Kelvin", "degK", "degrees_K", "degrees Kelvin"],
        ["degC", "degree_Celsius", "°C", "deg C", "Celsius", "degrees_C", "degrees Celsius"],
        ["hPa", "mbar", "millibars", "mb", "100 Pa", "hectopascal"],
        ["ug m-3", "µg/m3", "μg/m³", "microgram / meter ** 3"],
        ["kg m-2 s-1", "kg/m2/s", "kg/(m^2 s)", "kg s-1 m-2"],
        ["W m-2", "W/m^2", "J m-2 s-1"],
        ["mm/day", "mm d-1", "mm day-1"],
        ["1", "", "kg kg-1", "dimensionless"],
        ["%", "percent"],
        ["mS/cm", "millisiemens/centimeter", "0.1 S m-1"],
        ["days since 2000-1-1", "Days Since 2000-1-1", "days after 2000-1-1"],
        ["days since 2000-1-1", "day since 2000-01-01 00:00:00.0", "d since 2000-01-01T00:00Z"],
        ["(0 - 1)", "(0 - 1)"],
    ],
    ids=lambda spellings: spellings[0],
)
def test_spellings_of_one_unit_are_the_same(spellings):
    assert [one for one in spellings if not same_units(spellings[0], one)] == []


@pytest.mark.parametrize(
    "pair",
    [
        ("K", "degC"),
        ("degC", "degF"),
        ("degC", "degree"),
        ("mm", "Mm"),
        ("m s-1", "ms-1"),
        ("Pa", "hPa"),
        ("g kg-1", "1"),
        ("%", "1"),
        ("kg m-2", "mm"),
        ("s", "S"),
        ("psu", "NTU"),
        ("days since 2000-01-01", "days since 2000-01-10"),
        ("days since 2000-01-01", "hours since 2000-01-01"),
        ("hours since 2000-01-01 00:00 +1", "hours since 2000-01-01 00:00 -1"),
    ],
)
def test_other_units_are_not_the_same(pair):
    assert not same_units(*pair)


@pytest.mark.parametrize(
    ("units", "square", "of_temperature"),
    [
        ("degC", "(degC)^2", True),
        ("K m s-1", "(K m s-1)^2", True),
        ("m s-1", "(m s-1)^2", False),
        ("", "1", False),
    ],
)
def test_spreads_have_valid_units_and_say_that_they_are_differences(units, square, of_temperature):
    da = stations().assign_attrs(units=units)
    fit, covariance = da.denoise.optimal().diagnostics, da.denoise.lagged_covariance()
    assert covariance.units == square
    assert "units_metadata" not in fit.time_mean.attrs
    for spread in (fit.noise_std, fit.factors, fit.noise_factors, covariance):
        assert (spread.attrs.get("units_metadata") == "temperature: difference") == of_temperature
