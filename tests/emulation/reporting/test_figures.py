import io

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.figure import Figure

from emulation.reporting.figures import fonts, style
from tests.emulation.results.scripted import run_script, star, steady


def test_a_panel_shows_the_measured_rate_only_while_its_receiver_is_a_member():
    run = run_script(star(["a", {"host": "b", "join": "1s"}]), lambda script: steady(script, 1.5))
    panel = run.plot().axes[1]
    times_s, rates_mbps = panel.lines[1].get_data()
    assert panel.get_title("left") == "b"
    assert rates_mbps[times_s >= 1] == pytest.approx(1.5)
    assert all(rates_mbps[times_s < 1] != rates_mbps[times_s < 1])


def test_many_receivers_are_drawn_as_a_share_of_their_optimum():
    run = run_script(star([f"h{n}" for n in range(21)]), lambda script: steady(script, 1.5))
    through_time, by_phase = run.plot().axes
    assert through_time.lines[0].get_ydata() == pytest.approx(75)
    assert len(by_phase.collections[0].get_offsets()) == 21


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "receivers", [[{"host": "a", "join": "9s"}], ["a"], list("abcdefghijklmnopqrtuvw")]
)
def test_a_run_with_nothing_to_show_still_draws_its_verdict(receivers):
    figure = run_script(star(receivers), lambda script: script.outcome.faults.append("late")).plot()
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.get_suptitle().startswith("NOT VALID")


@pytest.mark.filterwarnings("error")
def test_names_are_not_taken_for_mathematics(tmp_path):
    run_script(star(["$x^$ 東京"], name="$\\bad$"), steady, plot=True, out=tmp_path)
    assert (tmp_path / "rates.png").stat().st_size > 0


def test_a_script_that_the_usual_font_lacks_is_drawn_in_an_installed_one(tmp_path, monkeypatch):
    letter, path = "\ue123", tmp_path / "rare.ttf"
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "rare"])
    font.setupCharacterMap({ord(letter): "rare"})
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in (".notdef", "rare")})
    font.setupHorizontalMetrics({".notdef": (500, 0), "rare": (500, 0)})
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Rare", "styleName": "Regular", "psName": "Rare-Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    (tmp_path / "broken.ttf").write_text("no font")
    monkeypatch.setattr(
        fonts, "_installed_fonts", lambda: [str(tmp_path / "broken.ttf"), str(path)]
    )
    figure = Figure()
    figure.suptitle(style.safe_label(f"a{letter}"))
    assert b'href="#Rare-Regular' in style.figure_bytes(figure, "svg")
