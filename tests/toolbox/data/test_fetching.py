import hashlib
import re

import numpy as np
import pandas as pd
import pytest
import requests
from bls_server import EMAIL, FILES, KEY, TOTAL
from numpy.testing import assert_array_equal

import ncs
from ncs._data import network
from ncs._data.examples import bundled
from ncs._data.network import check_allowed
from support import prices


def test_groups_are_found_by_name_and_cached(server):
    series = ncs.fetch()
    assert_array_equal(series, TOTAL)
    assert "Store Total (LIUR0000SL00042)" in series.attrs["title"]
    server.requests.clear()
    assert ncs.fetch().equals(series)
    assert server.requests == []
    assert_array_equal(ncs.fetch("mens clothing", start=2011), TOTAL[-12:] / 2)
    with pytest.raises(ValueError, match=r"several groups.*Men's clothing; Women's"):
        ncs.fetch("clothing")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (403, "403.*NCS_CONTACT_EMAIL"),
        (500, "500"),
        ("time-out", "timed out"),
        ("cut", "cut off"),
        ("cut, no length", "cut off"),
        ("cut at a line", "cut off"),
        ("html", "web page"),
    ],
)
def test_a_bad_download_never_replaces_a_good_one(server, monkeypatch, fault, message):
    good = ncs.fetch()
    server.fault = fault
    if fault == "time-out":
        monkeypatch.setenv("NCS_TIMEOUT", "0.2")
    with pytest.raises(ValueError, match=message):
        ncs.fetch(refresh=True)
    assert ncs.fetch().equals(good)


@pytest.mark.parametrize(("key", "path", "pages"), [("", "/v1/", 3), (KEY, "/v2/", 2)])
def test_the_api_is_paged_by_years(server, monkeypatch, key, path, pages):
    monkeypatch.setenv("NCS_BLS_API_KEY", key)
    assert_array_equal(ncs.fetch("CUUR0000SAA", "bls", start=1995, end=2020), TOTAL)
    assert [(p[:4], query.get("registrationkey", "")) for p, query in server.requests] == [(path, key)] * pages
    assert_array_equal(ncs.fetch("CUUR0000SAA", "bls"), TOTAL)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ({"status": "REQUEST_NOT_PROCESSED", "message": ["The daily threshold has been reached."]}, "daily"),
        ({"status": "REQUEST_NOT_PROCESSED", "message": [f"The key:{KEY} is invalid."]}, r"key:\[hidden\] is invalid"),
        ({"message": ["Year range has been reduced to the system-allowed limit of 10 years."]}, "reduced"),
        ({"message": ["Series does not exist for Series X"]}, "does not exist"),
        ({"Results": {"series": [{"data": []}]}}, "no data available"),
        ({"Results": {}}, "not in its format"),
    ],
)
def test_api_failures_that_arrive_as_200(server, monkeypatch, reply, message):
    monkeypatch.setenv("NCS_BLS_API_KEY", KEY)
    server.api_override = reply
    with pytest.raises(ValueError, match=message):
        ncs.fetch("X", "bls", start=2000, end=2005)


@pytest.mark.parametrize("notice", ["Database is locked for Series X", "The service is being updated."])
@pytest.mark.parametrize("rows", [0, 12])
@pytest.mark.parametrize(("year", "start"), [(2001, None), (2010, None), (2001, 1990)])
def test_a_page_that_lacks_years_for_another_reason_is_refused_and_not_cached(server, notice, rows, year, start):
    server.odd_pages = {year: ([notice], rows)}
    with pytest.raises(ValueError, match=rf"refused X for \d+–\d+: {notice}"):
        ncs.fetch("X", "bls", start=start, end=2015)
    server.odd_pages = {}
    assert_array_equal(ncs.fetch("X", "bls", start=start, end=2015), TOTAL)


def test_a_page_that_is_empty_without_a_word_is_not_the_end(server):
    server.odd_pages = {2005: ([], 0)}
    with pytest.raises(ValueError, match="left out 2001–2010 of X"):
        ncs.fetch("X", "bls", end=2020)
    server.odd_pages = {1985: ([], 0)}
    with pytest.warns(UserWarning, match="did not say that it has none.*refresh=True"):
        assert_array_equal(ncs.fetch("X", "bls", end=2019, start=1980), TOTAL)


def test_paging_stops_where_the_service_says_that_the_series_does(server):
    assert_array_equal(ncs.fetch("X", "bls", end=2019), TOTAL)
    assert [query["startyear"] for _, query in server.requests] == ["2010", "2000", "1990"]


def test_fred(server):
    assert_array_equal(ncs.fetch("CPIAPPNS", "fred"), [45.1, np.nan, 45.5])
    with pytest.raises(ValueError, match="404"):
        ncs.fetch("NOTHING", "fred")


def test_the_offline_rule_admits_only_loopback():
    """Only the rule is asked; no request is made."""
    check_allowed("http://127.0.0.1:1/")
    for url in ("https://example.invalid/", "http://127.0.0.1.example.invalid/", "http://localhost@example.invalid/"):
        with pytest.raises(ValueError, match="NCS_OFFLINE"):
            check_allowed(url)


def test_example_2_substitutes_only_when_allowed(server, monkeypatch):
    monkeypatch.delenv("NCS_CONTACT_EMAIL")
    stand_in = prices.load("auto", "store total", None)
    assert "Stand-in" in stand_in.caption
    assert "NCS_CONTACT_EMAIL" in stand_in.reason
    assert len(stand_in.series) == 552
    assert ncs.output_error(stand_in.series[1:], stand_in.series[:-1]) == pytest.approx(0.01906, abs=1e-5)
    with pytest.raises(ValueError, match="NCS_CONTACT_EMAIL"):
        prices.load("dsip", "store total", None)
    monkeypatch.setenv("NCS_CONTACT_EMAIL", EMAIL)
    assert not prices.load("auto", "store total", None).is_stand_in


def test_a_file_that_the_user_downloaded(tmp_path):
    data = tmp_path / "li.data.1.AllData"
    data.write_text(FILES[data.name], newline="")
    assert_array_equal(prices.load("auto", "LIUR0000SL00042", str(data)).series, TOTAL)
    with pytest.raises(ValueError, match=r"li\.item.*series id"):
        prices.load("auto", "store total", str(data))
    for name in ("li.item", "li.series"):
        (tmp_path / name).write_text(FILES[name], newline="")
    assert_array_equal(prices.load("auto", "store total", str(data)).series, TOTAL)


def test_the_shipped_data_match_their_checksums():
    listed = dict(re.findall(r"`([\w.]+)`.*`([0-9a-f]{64})`", (bundled("data") / "README.md").read_text()))
    files = [path for path in bundled("data").iterdir() if path.name != "README.md"]
    assert listed == {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def test_the_store_total_needs_only_the_data_file(server, monkeypatch):
    monkeypatch.setitem(FILES, "li.data.1.AllData", FILES["li.data.1.AllData"].replace("SL00042", "SLTOTAL"))
    with pytest.warns(UserWarning, match="ends in 2011-12, and the survey in 2013-12"):
        assert_array_equal(ncs.fetch(), TOTAL)
    assert server.requests == ["/li.data.1.AllData"]


@pytest.mark.parametrize("name", ["men’s and boys’ clothing", "Men's & boys' clothing"])
def test_group_names_as_people_type_them(server, monkeypatch, name):
    monkeypatch.setitem(FILES, "li.item", FILES["li.item"].replace("Men's", "Men's & boys'"))
    assert_array_equal(ncs.fetch(name), TOTAL / 2)


@pytest.mark.parametrize("series_id", ["PCU4551--4551--", "WPU#01"])
def test_ids_may_hold_dashes_and_hashes(server, series_id):
    assert ncs.fetch(series_id, "bls", start=2005, end=2006).name == series_id
    assert server.requests[0][1]["seriesid"] == [series_id]


def test_a_projection_is_not_cut_at_today(server, monkeypatch):
    monkeypatch.setitem(FILES, "fred?id=GDPPOT", "observation_date,GDPPOT\n2020-01-01,1\n2060-01-01,2\n2100-01-01,3\n")
    assert ncs.fetch("GDPPOT", "fred").tolist() == [1, 2, 3]


def fred_years(monkeypatch, years, value=1):
    monkeypatch.setitem(FILES, "fred?id=X", "observation_date,X\n" + "".join(f"{y}-01-01,{value}\n" for y in years))


def test_no_date_is_too_early(server, monkeypatch):
    fred_years(monkeypatch, range(1209, 2017))
    for _ in ("downloaded", "cached"):
        assert list(ncs.fetch("X", "fred").index.year) == list(range(1209, 2017))
    assert len(ncs.fetch("X", "fred", start=1300, end=1309)) == 10


@pytest.mark.parametrize(
    "years",
    [range(2008, 2013), range(1995, 2005), range(2003, 2006), [2000, 2001, 2002, 2008, 2009], range(2015, 2019)],
)
def test_a_refresh_keeps_what_the_service_no_longer_sends(server, monkeypatch, years):
    fred_years(monkeypatch, range(2000, 2010))
    ncs.fetch("X", "fred")
    fred_years(monkeypatch, years, value=2)
    with pytest.warns(UserWarning, match="sent fewer observations"):
        refreshed = ncs.fetch("X", "fred", refresh=True)
    wanted = dict.fromkeys(range(2000, 2010), 1) | dict.fromkeys(years, 2)
    assert {date.year: value for date, value in refreshed.dropna().items()} == wanted
    pd.testing.assert_series_equal(ncs.fetch("X", "fred"), refreshed)


def test_a_refresh_from_bls_keeps_them_too(server):
    ncs.fetch("X", "bls", start=2002, end=2011)
    server.api_override = {"Results": {"series": [{"data": [{"year": "2011", "period": "M12", "value": "7"}]}]}}
    with pytest.warns(UserWarning, match="The 119 that it lacks.*revised others"):
        assert_array_equal(ncs.fetch("X", "bls", start=2002, end=2011, refresh=True), [*TOTAL[24:-1], 7])


@pytest.mark.parametrize("notice", ["Unable to get Catalog Data for series X", "Calculations are not available"])
def test_a_notice_beside_good_data_is_no_failure(server, notice):
    server.api_override = {"message": [notice]}
    assert_array_equal(ncs.fetch("X", "bls", start=2000, end=2005), TOTAL[:72])


@pytest.mark.parametrize("fault", [503, "time-out"])
def test_a_passing_fault_is_tried_again(server, monkeypatch, fault):
    monkeypatch.setenv("NCS_TIMEOUT", "0.5")
    server.fault, server.faults_left = fault, 2
    assert not prices.load("auto", "store total", None).is_stand_in
    assert server.requests[:3] == ["/li.data.1.AllData"] * 3


def test_a_refusal_or_no_network_is_not(server, monkeypatch):
    server.fault = 403
    with pytest.raises(ValueError, match=r"^FRED \(127.0.0.1\) answered with status 403$"):
        ncs.fetch("CPIAPPNS", "fred")
    assert len(server.requests) == 1
    server.shutdown()
    server.server_close()
    monkeypatch.setattr(network.time, "sleep", lambda _: pytest.fail("it waited to try again"))
    assert "BLS's file server (127.0.0.1) could not be reached" in prices.load("auto", "store total", None).reason


@pytest.mark.parametrize("value", ["soon", "0", "-1", "nan"])
def test_a_bad_timeout_is_named(server, monkeypatch, value):
    monkeypatch.setenv("NCS_TIMEOUT", value)
    with pytest.raises(ValueError, match="NCS_TIMEOUT must be a positive number"):
        ncs.fetch("CPIAPPNS", "fred")


def test_a_bad_certificate_is_named(server, monkeypatch):
    def unverified(*_, **__):
        raise requests.exceptions.SSLError("[SSL: CERTIFICATE_VERIFY_FAILED] certificate verify failed")

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", unverified)
    with pytest.raises(ValueError, match=r"certificate of BLS's API.*REQUESTS_CA_BUNDLE"):
        ncs.fetch("X", "bls")
