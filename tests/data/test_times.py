from datetime import UTC, datetime

from hypothesis import given, settings
from hypothesis import strategies as st

from sd_plugin.data.times import iso, parse_time

FORMS = ("%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M:%S UTC", "%d %b %Y %I:%M:%S %p", "%Y%m%dT%H%M%SZ")
PIECES = ["2024", "-06", "-01", "T", "12:", "30", ":61", " ", "+", "99", "UTC", "PM", ".", "1e9", "(", "/", "0000", "Z"]


@given(st.integers(10**8, 4 * 10**9), st.sampled_from(FORMS))
def test_a_time_comes_back_however_it_is_spelt(seconds, form):
    assert parse_time(datetime.fromtimestamp(seconds, UTC).strftime(form)) == seconds == parse_time(iso(seconds))


@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=10), st.booleans(), st.none() | st.just(1.7e9))
@settings(max_examples=1000)
def test_any_text_gives_a_time_that_can_be_written_or_none(pieces, day_first, day):
    found = parse_time("".join(pieces), day_first=day_first, day=day)
    assert found is None or "1899" < iso(found) < "2201"
