"""Units as people type them."""

import pytest

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.units import COMMON, conversion, from_pint, read_unit, spelt


def test_the_common_units_are_those_of_pint():
    for symbol, unit in COMMON.items():
        right = from_pint({"%": "percent"}.get(symbol, symbol))
        assert unit.dimension == right.dimension, symbol
        assert (unit.factor, unit.origin) == pytest.approx((right.factor, right.origin), 1e-12)
        assert unit.is_difference == right.is_difference


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("W/(m^2*K)", "W/m2K; W/m²K; W/m^2/K; W m-2 K-1; W·m⁻²·K⁻¹; W/(m²·°C); W/m2-K; W/m**2 K"),
        ("W/(m*K)", "W/mK; W/m.K; W/m·K; W/(m K); W/m°C; W/m/degC; W/(mK)"),
        ("J/(kg*K)", "J/kgK; J/kg K; J/kg-K; J per kg per K"),
        ("degC", "°C; ºC; ℃; deg C; ° C; Celsius; degrees Celsius; oC"),
        ("delta_degF", "Δ°F; delta_°F"),
        ("um", "µm; μm; micron"),
        ("N*m", "Nm; N m; N.m; N-m"),
        ("Pa*s", "Pas; Pa s; kg/m/s"),
        ("MPa", "N/mm2; N/mm²"),
        ("1/s", "Hz; s^-1; s-1; /s; 1 / s"),
        ("MPa*m^0.5", "MPa m^(1/2)"),
        ("deg", "°; degree; degrees"),
        ("thou", "mil"),
        ("lb", "lbs; lbm"),
        ("rpm", "RPM"),
        ("", "1; -; m/m"),
    ],
)
def test_other_spellings_are_the_same_unit(plain, typed):
    for text in typed.split("; "):
        assert read_unit(text).dimension == read_unit(plain).dimension, text
        assert conversion(text, plain) == (pytest.approx(1), 0), text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("W/m*K", r"W/\(m\*K\)"),
        ("Mpa", "mPa or MPa"),
        ("KW", "kW"),
        ("pa", "Write Pa"),
        ("psig", "air's pressure"),
        ("cfm", r"ft\^3/min"),
        ("dB", "no multiple"),
        ("ton", "short_ton"),
        ("W/(m", "never closed"),
        ("W/", "missing"),
        ("10 m", "Write it like"),
        ("km^999", "too high"),
        ("furlongz", "no unit 'furlongz'"),
    ],
)
def test_what_is_unclear_gets_the_spelling_that_works(text, message):
    with pytest.raises(LrpinnError, match=message):
        read_unit(text)


def test_a_difference_of_temperatures_is_not_shifted():
    assert conversion("°F", "degC") == pytest.approx((5 / 9, -160 / 9))
    assert conversion("C", "K") == pytest.approx((1, 273.15))
    assert conversion("°F", "degC", is_difference=True) == pytest.approx((5 / 9, 0))
    assert conversion("degF/min", "K/s") == pytest.approx((5 / 9 / 60, 0))


@pytest.mark.parametrize("text", ["W", "Pa", "N/m", "m/s", "kg/m^3", "K/m", "1/s", "J", "m^2", ""])
def test_a_dimension_is_spelt_as_an_engineer_would(text):
    assert spelt(read_unit(text).dimension) == text


@pytest.mark.parametrize("text", ["W/m^2", "W/m^3", "W/(m*K)", "K/W", "m^2*K/W"])
def test_heat_is_spelt_in_watts(text):
    assert spelt(read_unit(text).dimension) == text
