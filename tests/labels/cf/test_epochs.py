import datetime

import pytest

from xdenoise._labels.cf.epochs import read_epoch


# The hours after midnight of 2 January 2020 are those that UDUNITS 2.2 gives.
@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("2020-1-2", 0),
        ("2020-01-02 UTC", 0),
        ("2020-01-02 6", 6),
        ("2020-01-02T06Z", 6),
        ("2020-01-02  06:00", 6),
        ("2020-01-02 0630", 6.5),
        ("20200102T063000", 6.5),
        ("2020-01-02 06:00:00 0:00", 6),
        ("2020-01-02 06:00:00 6:00", 0),
        ("2020-01-02 06:00:00.0 +1", 5),
        ("2020-01-02 06:00 +0530", 0.5),
        ("2020-01-02 06:00 530", 0.5),
        ("2020-01-02 06:00 +10", -4),
        ("2020-01-02 06-06", 12),
        ("2020-01-02 06:00 -3:30", 9.5),
    ],
)
def test_a_reference_time_is_read_as_udunits_reads_it(text, hours):
    assert read_epoch(text) == (2020, 1, 2, datetime.timedelta(hours=hours))


@pytest.mark.parametrize(
    "clock", ["24:00", "06:00 EST", "06:00 UTC+1", "06.5", "630", "+06:00", "06:00 -0:30", "6 pm"]
)
def test_a_reference_time_that_udunits_refuses_or_misreads_is_refused(clock):
    assert read_epoch(f"2020-01-02 {clock}") is None
