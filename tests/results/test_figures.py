"""What a figure for a paper needs: its size, fonts, style, looks and arrangement."""

import re
import tomllib
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from support import THREE, cli, db, length, run

import aircomp_sim as ac
from aircomp_sim.results.plots.style import receiver_styles

SNR = {"sweep.system.snr_db": [0, 10]}
LONG = "A title that is far too long for one column of a journal: K = 3, N = 2, M = 6, L = 2"


@pytest.fixture(autouse=True)
def _no_open_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def study():
    return run(THREE | SNR | {"sweep.system.streams": [1, 2], "name": LONG})


@pytest.fixture(scope="module")
def other():
    receivers = {"receivers": {"own": {"type": "digital"}, "hybrid": {}}}
    return run(receivers | SNR | {"system.ap_antennas": 4, "name": "other"})


def curves(axes):
    return {line.get_label(): line for line in axes.lines if line.get_label()[0] != "_"}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def assert_nothing_is_cut_off(figure):
    """No ink touches the edge of the saved picture, and no label lies beyond it."""
    figure.savefig("page.png", dpi=150)
    ink = plt.imread("page.png")[..., :3].min(-1) < 0.9
    assert ink.sum() == ink[1:-1, 1:-1].sum() > 0
    drawn = figure.get_tightbbox()
    assert (drawn.p0 >= 0).all()
    assert (drawn.p1 <= figure.get_size_inches()).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["throughput", "difference", "cdf", "cost", "timeline"])
def test_nothing_is_cut_off_in_one_column(kind):
    link = {"csi.estimator": "ls", "record.events": True, "name": LONG} | length(2, 40)
    figure = run(THREE | SNR | link).plot(kind=kind, size=(3.5, 2.6))
    assert figure.get_size_inches().tolist() == [3.5, 2.6]
    assert_nothing_is_cut_off(figure)


def assert_explains_the_snr(axes):
    words = " ".join(axes.get_xlabel().split())
    assert words == "Paper's nominal source SNR in dB (6 dB above textbook received SNR)"


@pytest.mark.parametrize("kind", ["mse", "difference", "throughput"])
def test_an_snr_axis_says_that_it_is_6_db_above_the_textbooks(study, kind):
    labelled = [axes for axes in study.plot(kind=kind, x="snr_db").axes if axes.get_xlabel()]
    assert len(labelled) == 2
    for axes in labelled:
        assert_explains_the_snr(axes)


@pytest.mark.parametrize(
    "style",
    [{}, {"font.family": "cmr10", "axes.formatter.use_mathtext": True}],
    ids=["default", "the font of LaTeX"],
)
def test_the_snr_label_fits_one_column_without_shrinking(other, style):
    with mpl.rc_context(style):
        figure = other.plot(size=(3.5, 2.6))
        assert_nothing_is_cut_off(figure)
    (axes,) = figure.axes
    assert_explains_the_snr(axes)
    assert axes.get_xlabel().splitlines()[1].startswith("(6 dB above")
    assert axes.xaxis.label.get_size() == 8


def test_the_snr_label_fits_the_narrowest_figure(other):
    """At 0.6 inches, the y axis and the legend leave no room even for a label of one word."""
    with pytest.warns(ac.InputWarning, match="the text was shrunk"):
        figure = other.plot(size=(0.7, 3), receiver="own")
    assert_explains_the_snr(figure.axes[0])
    assert_nothing_is_cut_off(figure)


def test_the_snr_label_fits_the_callers_narrow_axes(other):
    figure, axes = plt.subplots(figsize=(2, 2))
    other.plot(ax=axes)
    assert_explains_the_snr(axes)
    assert_nothing_is_cut_off(figure)


def test_the_snr_label_has_nothing_that_latex_would_change(other):
    with mpl.rc_context({"text.usetex": True}):  # LaTeX itself runs only when a figure is rendered
        (axes,) = other.plot().axes
    assert axes.xaxis.label.get_usetex()
    assert_explains_the_snr(axes)
    assert re.fullmatch(r"[A-Za-z0-9 '()\n]+", axes.get_xlabel())


@pytest.mark.slow
def test_a_crowded_figure_is_shrunk_with_a_warning_or_refused(study):
    with pytest.warns(ac.InputWarning, match="the text was shrunk"):
        assert_nothing_is_cut_off(study.plot(size=(2, 1.6), receiver="milac", panels="streams"))
    with pytest.raises(ac.InputError, match=r"does not fit 0\.5 x 0\.5 inches"):
        study.plot(size=(0.5, 0.5), point=0, receiver="milac")


@pytest.mark.slow
def test_pdf_and_eps_have_their_size_and_embed_truetype_fonts(study, caplog):
    study.save("out.h5")
    for name in ("f.pdf", "f.eps"):
        options = ["--size", "3.5x2.6", "--kind", "time", "--receiver", "milac"]
        assert cli("plot", "out.h5", "-o", name, *options) == (0, "", f"Wrote {name}\n")
    study.plot(point=0).savefig("later.pdf")
    for pdf in (Path(name).read_bytes() for name in ("later.pdf", "f.pdf")):
        assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    assert re.search(rb"/MediaBox \[ ?0 0 252 187.2 ?\]", pdf)
    eps = Path("f.eps").read_text("latin-1")
    assert set(re.findall(r"/FontType (\d+)", eps)) == {"42"}
    assert "%%BoundingBox: 0 0 252 188" in eps
    assert "transparency" not in caplog.text


def test_the_users_style_wins_and_is_left_as_it_was(study):
    style = {
        "font.size": 13,
        "font.family": "serif",
        "lines.linewidth": 3,
        "figure.figsize": (7, 5),
    }
    with mpl.rc_context(style | {"axes.prop_cycle": mpl.cycler(color="rgb")}):
        before = dict(mpl.rcParams)
        figure = study.plot("f.png", curves="streams")
        assert dict(mpl.rcParams) == before
    label, line = figure.axes[0].xaxis.label, curves(figure.axes[0])["digital, L = 1"]
    assert (label.get_size(), label.get_family(), line.get_linewidth()) == (13, ["serif"], 3)
    assert (line.get_color(), figure.get_size_inches().tolist()) == ("g", [7, 5])


def test_the_command_takes_a_style_a_title_labels_and_several_files_and_receivers(study, other):
    study.save("a.h5"), other.save("b.h5")
    Path("my.mplstyle").write_text("svg.fonttype: none")
    words = ["--title", "Ours", "--label", "hybrid=Phase shifters", "--label", "b=M = 4"]
    looks = ["--style", "my.mplstyle", "--color", "milac=#123456", "--label", "snr_db=Rho"]
    chosen = ["--receiver", "milac", "--receiver", "hybrid", "--point", 0]
    assert cli("plot", "a.h5", "b.h5", "-o", "f.svg", *words, *looks, *chosen).status == 0
    texts = set(re.findall(">([^<]+)</text>", svg := Path("f.svg").read_text()))
    assert {"Ours", "milac, a", "Phase shifters, a", "Phase shifters, M = 4", "Rho = 0"} <= texts
    assert ("#123456" in svg, "digital" in svg) == (True, False)


def test_it_draws_on_the_callers_axes_and_keeps_what_is_there(study, other):
    figure, axes = plt.subplots(figsize=(3.5, 2.6))
    axes.plot([0, 10], [-20, -30], label="bound")
    axes.set(title="Mine", xlabel="rho")
    assert study.plot(ax=axes, point=[1, 3], receiver=["hybrid", "milac"]) is figure
    other.plot(ax=axes, receiver="hybrid", labels={"hybrid": "$M = 4$"})
    names = [text.get_text() for text in axes.get_legend().get_texts()]
    assert names == ["bound", "hybrid", "milac", "$M = 4$"]
    assert (axes.get_title(), axes.get_xlabel(), figure.get_suptitle()) == ("Mine", "rho", "")
    first, second = curves(axes)["hybrid"], curves(axes)["$M = 4$"]
    assert first.get_color() == second.get_color()
    assert first.get_linestyle() != second.get_linestyle()
    assert plt.get_fignums() == [figure.number]
    assert_nothing_is_cut_off(figure)


def test_a_second_point_on_the_same_axes_is_told_from_the_first(other):
    axes = plt.subplot()
    for point in (0, 1):
        other.plot(kind="cdf", ax=axes, point=point, receiver="own")
    assert (axes.get_title(), list(curves(axes))) == ("", ["own", "own, Nominal SNR = 10 dB"])


def test_a_second_call_finds_its_values_among_the_ticks_that_are_there():
    axes, key = plt.subplot(), "sweep.receivers.milac.bits"
    run({key: [8, 9, "ideal"]} | length(1, 5)).plot(ax=axes)
    run({key: ["ideal", 9]} | length(1, 5)).plot(ax=axes, labels={"milac": "words"})
    run({key: [9, 10]} | length(1, 5)).plot(ax=axes, labels={"milac": "numbers"})
    assert [each.get_text() for each in axes.get_xticklabels()] == ["8", "9", "ideal", "10"]
    assert [list(curves(axes)[n].get_xdata()) for n in ("words", "numbers")] == [[1, 2], [1, 3]]


def test_pyplot_shows_a_figure_that_is_not_saved_and_keeps_few(other):
    other.plot("saved.png")
    assert plt.get_fignums() == []
    with mpl.rc_context({"figure.max_open_warning": 2}):
        figures = [other.plot() for _ in range(3)]
    assert list(map(plt.figure, plt.get_fignums())) == figures[1:]


def test_a_receiver_looks_the_same_in_every_figure(study, other):
    def look(figure, name):
        (line, *_) = (v for k, v in curves(figure.axes[0]).items() if k.startswith(name))
        return to_hex(line.get_color()), line.get_marker()

    figures = [other.plot(), other.plot(kind="cdf"), study.plot(others=[other], curves="streams")]
    assert len({look(figure, "own") for figure in figures}) == 1
    figures += [study.plot(kind="difference"), study.plot(kind="rate", receiver="hybrid")]
    assert len({look(figure, "hybrid") for figure in figures}) == 1


def test_receivers_can_be_told_apart():
    for path in ac.scenarios().values():
        looks = receiver_styles(list(tomllib.loads(path.read_text()).get("receivers", {})), {})
        is_crowded = len(looks) > 11  # the colours; then each family has one of its own
        groups = {name.rpartition("-")[0] if is_crowded else name for name in looks}
        assert len({each["color"] for each in looks.values()}) == len(groups), path.name
        assert len({(each["color"], each["marker"]) for each in looks.values()}) == len(looks)
    many = receiver_styles([f"r{index}" for index in range(40)], {})
    assert len({(each["color"], each["marker"]) for each in many.values()}) == 40


def test_a_second_key_becomes_curves_or_panels(study):
    (axes,) = study.plot(curves="streams").axes
    expected = db(study.mse_analytic[[1, 3], 2].mean(1) / 2)
    np.testing.assert_allclose(curves(axes)["hybrid, L = 2"].get_xydata().T, [[0, 10], expected])
    figure = study.plot(panels="snr_db", receiver="milac")
    assert [each.get_title() for each in figure.axes] == [f"Nominal SNR = {x} dB" for x in (0, 10)]
    figure = study.plot(panels="receiver", x="snr_db")
    assert [each.get_title() for each in figure.axes] == study.receivers
    assert legend(figure) == ["L = 1", "L = 2"]


def test_keys_that_move_together_share_one_axis():
    together = {"sweep.system.device_antennas, system.streams": [[1, 1], [2, 2]]}
    (axes,) = run(together).plot().axes
    assert axes.get_xlabel() == "Device antennas N = Streams L"
    assert list(axes.lines[0].get_xdata()) == [1, 2]


def test_the_difference_is_that_of_the_means_with_the_paired_interval(study):
    (axes,) = study.plot(kind="difference", against="milac", point=[0, 2], receiver="hybrid").axes
    means = study.mse_empirical[[0, 2]].mean(2)
    markers, _, (bars,) = axes.containers[0]
    np.testing.assert_allclose(markers.get_ydata().astype(float), db(means[:, 2] / means[:, 0]))
    rows = [row for row in study.compare("milac") if row["receiver"] == "hybrid"][::2]
    halves = [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()]
    np.testing.assert_allclose(halves, [row["interval_db"] for row in rows])
    assert axes.get_ylabel() == "MSE relative to milac (dB)"


def test_the_distribution_has_the_blocks_that_carried_data():
    results = run({"timing.design_latency_slots": 60} | length(5, 50))
    analytic, empirical = results.plot(kind="cdf").axes[0].lines
    for line, values in ((analytic, results.mse_analytic), (empirical, results.mse_empirical)):
        expected = [np.sort(db(values[0, 0, 1:] / 2)), [0.25, 0.5, 0.75, 1]]
        np.testing.assert_allclose(line.get_xydata().T, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": "3.5"}, "must be WIDTHxHEIGHT"),
        ({"size": (3, np.nan)}, "must be WIDTHxHEIGHT"),
        ({"ax": "left"}, "must be Matplotlib axes"),
        ({"receiver": ["milac", "hybird"]}, "did you mean hybrid"),
        ({"receiver": []}, "empty list"),
        ({"labels": {"milak": "x"}}, "did you mean milac"),
        ({"title": "$x_{$"}, "invalid mathematics between its dollar signs"),
        ({"colors": {"milac": "bleu"}}, "is not a color"),
        ({"others": ["b.h5"]}, "must be a list of Results"),
        ({"x": "streams", "curves": "streams"}, "along the x axis already"),
        ({"curves": "streams", "panels": "streams"}, "both curves and panels"),
        ({"kind": "cost", "curves": "streams"}, "are for the kinds"),
        ({"kind": "mse", "against": "milac"}, 'is for the kind "difference"'),
        ({"kind": "difference", "receiver": "digital"}, "is the receiver to subtract"),
        ({"kind": "timeline", "point": [0, 1]}, "of one point in one file"),
    ],
)
def test_a_figure_that_cannot_be_made_says_why_and_leaves_none_open(study, arguments, message):
    with pytest.raises(ac.InputError, match=message):
        study.plot(**arguments)
    assert plt.get_fignums() == []


def test_too_few_axes_are_refused(study):
    with pytest.raises(ac.InputError, match="needs 2 axes, and ax has 1"):
        study.plot(kind="cost", ax=plt.subplot())


def test_receivers_share_a_marker_only_once_the_markers_run_out():
    rng = np.random.default_rng(0)
    for _ in range(20):
        names = ["milac", "digital", *(f"rx{n}" for n in rng.choice(999, 11, replace=False))]
        assert len({look["marker"] for look in receiver_styles(names, {}).values()}) == 13
