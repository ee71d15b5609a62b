"""The web page, as headless Chromium shows it."""

import json
import re

import numpy as np
import pytest
from browser import browser
from support import BALL

import femretina
from femretina.output.stored import StoredRun
from femretina.pictures.export import web
from femretina.pictures.render import render
from femretina.pictures.request import ViewRequest, check_request

MARKUP = "</script><img src=x onerror=document.title='run'>&amp;<b>"
STATE = """(() => {
    const values = document.getElementById("eye").data.find((each) => each.uid === "values");
    const cursor = document.querySelector("#trace .shapelayer path").getBoundingClientRect();
    const curve = document.querySelector("#trace .js-line").getBoundingClientRect();
    const extremes = (list) => [list.toSorted()[0], list.toSorted().at(-1)];
    return {
        values: extremes(values.customdata),
        places: extremes(values.intensity),
        cursor: (cursor.left + cursor.width / 2 - curve.left) / curve.width,
        bar: [...document.querySelectorAll("#eye .colorbar text")].map((each) => each.textContent),
    };
})()"""


@pytest.fixture(scope="module")
def result():
    changes = {"fields.times_s": [0, 0.02, 0.04], "light.0.start_s": 0.005}
    return femretina.run(femretina.load_scenario(BALL, changes))


def written(result, path, view="cutaway", **options):
    """Write a page, and return the content that its script reads."""
    run = StoredRun(result.folder)
    render(run, check_request(run, ViewRequest(view, path=path, **options)))
    return json.loads(re.search(r'application/json">(.*?)</script>', path.read_text())[1])


@pytest.mark.middle
def test_the_slider_moves_the_field_the_label_and_the_cursor(result, tmp_path, monkeypatch):
    monkeypatch.setattr(web, "species_caveat", lambda scenario: MARKUP)
    monkeypatch.setattr("femretina.pictures.panels.label", lambda name, unit: MARKUP)
    path = tmp_path / "eye.html"
    written(result, path, change=True, time_s=0.02, range=(-2, 2))
    assert path.stat().st_size < 6e6

    def shown(caption):
        page.wait_for(f"document.getElementById('time').textContent.startsWith('{caption}')")
        eye = page.screenshot()[100:550, :500].astype(int)
        return page.value(STATE) | {"coloured": np.mean(np.ptp(eye, axis=2) > 25)}

    with browser(tmp_path / "profile") as page:
        page.open(path)
        middle = shown("15 ms after")
        page.press("slider", "Home")
        first = shown("5 ms before")
        page.press("slider", "End")
        last = shown("35 ms after")
        page.press("play", "Enter")
        page.wait_for("document.getElementById('slider').value !== '2'")
        page.press("play", "Enter")
        assert page.value("document.getElementById('play').textContent") == "Play"
        texts = page.value(
            "['#caveat', '#trace .ytitle'].map((s) => document.querySelector(s).textContent)"
        )
        assert texts == [MARKUP, f"change in {MARKUP}"]
        assert page.value("document.title") != "run"
        assert page.errors() == []
        fetched = [
            url for url in page.requested_addresses() if not url.startswith(("data:", "blob:"))
        ]
        assert fetched == [path.as_uri()]

    assert [each["cursor"] for each in (first, middle, last)] == pytest.approx(
        [0, 0.5, 1], abs=0.02
    )
    assert first["bar"] == last["bar"] != []
    assert first["values"] == [0, 0]
    assert first["coloured"] < 0.01 < 0.05 < last["coloured"]
    rest_uV = result.field(0)["potential_uV"]
    for state, time_s in [(middle, 0.02), (last, 0.04)]:
        change_uV = result.field(time_s)["potential_uV"] - rest_uV
        assert state["values"] == pytest.approx([change_uV.min(), change_uV.max()], rel=1e-3)
        places = np.interp(state["values"], [-2, 2], [0, 1])
        assert state["places"] == pytest.approx(places, abs=1e-4)


@pytest.mark.middle
@pytest.mark.parametrize(
    ("view", "name"), [("cutaway", "isopotentials"), ("streamlines", "current")]
)
def test_each_time_has_its_own_lines(view, name, result, tmp_path):
    frames = written(result, tmp_path / "eye.html", view, change=True)["frames"]
    assert f'"uid": "{name}"' in (tmp_path / "eye.html").read_text()
    lengths = [len(frame["lines"][name][0]) for frame in frames]
    assert lengths[0] < 10 < min(lengths[1:])
    assert frames[1]["lines"] != frames[2]["lines"]


@pytest.mark.middle
def test_a_page_with_too_little_room_keeps_its_time_and_says_so(result, tmp_path, monkeypatch):
    monkeypatch.setattr(web, "_MAX_FRAME_BYTES", 1)
    content = written(result, tmp_path / "eye.html", "retina", time_s=0.04)
    assert [frame["time_ms"] for frame in content["frames"]] == [-5, 35]
    assert content["first_shown"] == 1
    assert "The slider has 2 of the 3 saved times" in (tmp_path / "eye.html").read_text()


def test_a_long_trace_keeps_its_spikes():
    values = np.zeros(1_000_001)
    values[[777, 1_000_000]] = 5, -3
    kept = web._extremes(values)
    assert len(kept) <= 20_002
    assert {777, 1_000_000} <= set(kept)
