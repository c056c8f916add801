"""The commands of `aircomp-sim`. Each is a thin layer over one Python call.

A command's docstring is its `--help` text, so it is written in the imperative.
"""

import os
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import aircomp_sim as ac
from aircomp_sim.campaign.runner import run_campaign
from aircomp_sim.campaign.store import describe_unfinished
from aircomp_sim.cli.plugin_files import run_plugin
from aircomp_sim.core.errors import InputError, parse_choice, short_repr
from aircomp_sim.core.values import count, number
from aircomp_sim.host.interrupts import Terminated
from aircomp_sim.results import comparison
from aircomp_sim.results.choice import Choice
from aircomp_sim.results.overrides import with_overrides
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.scenario.bundled import description, portable_text
from aircomp_sim.scenario.listing import describe_keys
from aircomp_sim.scenario.text import parse_assignment

app = typer.Typer(
    help="A link-level simulator for over-the-air computation (AirComp). "
    "To start, try: aircomp-sim run quickstart",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ResultsPath = Annotated[Path, typer.Argument(metavar="OUT.h5", help="A results file.")]
ResultsPaths = Annotated[
    list[Path], typer.Argument(metavar="OUT.h5...", help="One results file, or several.")
]
PointIndices = Annotated[
    list[int] | None,
    typer.Option(metavar="I", help="Use only this sweep point, counted from 0. May be repeated."),
]
ReceiverNames = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Use only this receiver. May be repeated.")
]
ConsumptionKeys = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Compute the power consumption anew with another value for a key of [consumption], as "
        "in consumption.chain_mw=20. The results file stays as it is. May be repeated.",
    ),
]


def _print_message(message: str) -> None:
    """Prints to stderr, so that stdout holds only results."""
    print(message, file=sys.stderr)


def _parse_frequencies(text: str) -> list[float]:
    """Returns the evenly spaced frequencies, in Hz, that FROM:TO:COUNT stands for."""
    check_hz = number(1e-3, 1e16).check
    check_count = count(2, 100_001).check
    try:
        first, last, size = text.split(":")
        return np.linspace(check_hz(first), check_hz(last), check_count(size)).tolist()
    except ValueError:
        raise InputError(
            f"--frequencies-hz {short_repr(text)}: must be FROM:TO:COUNT, two frequencies above 0 "
            "and from 2 to 100001 points, such as 2.35e9:2.45e9:101"
        ) from None


def _parse_named_values(option: str, assignments: list[str] | None) -> dict[str, str]:
    """Returns the values by name, from the NAME=VALUE arguments of a repeated option."""
    for assignment in assignments or []:
        if "=" not in assignment:
            raise InputError(f"{option} {short_repr(assignment)}: must have the form NAME=VALUE")
    return dict(assignment.split("=", 1) for assignment in assignments or [])


def _parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Returns the values by dotted key, from the KEY=VALUE arguments of --set."""
    return dict(map(parse_assignment, assignments or []))


def _show_version(is_requested: bool) -> None:
    if is_requested:
        print(f"aircomp-sim {ac.__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Declares the options that come before the command."""


def _plot_beside_results(results: ac.Results, output: Path) -> None:
    """Saves a PNG beside the results file, unless it would replace another program's file."""
    from aircomp_sim.results.plots import is_own_png  # Matplotlib is slow to import

    figure = output.with_suffix(".png")
    if os.path.lexists(figure) and not is_own_png(figure):
        _print_message(
            f"Did not replace {figure}, since aircomp-sim did not make it. To save the figure "
            "under another name, use aircomp-sim plot with -o."
        )
    else:
        results.plot(figure)
        _print_message(f"Wrote {figure}")


@app.command()
def run(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A TOML file, the name of a bundled scenario, or a results file to run again."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The results file. By default it is the scenario's file name with the ending .h5, "
            "in the current folder.",
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Override a scenario key, as in system.snr_db=20. An empty VALUE removes the key. "
            "May be repeated.",
        ),
    ] = None,
    plugins: Annotated[
        list[Path] | None,
        typer.Option(
            "--plugin",
            metavar="FILE.py",
            help="Run this Python file first, so that it can register your own receivers and "
            "channel models. May be repeated.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(help="The number of local worker processes. By default, all cores are used."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address."),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Replace a finished results file, or discard an unfinished run of another "
            "scenario.",
        ),
    ] = False,
    plot: Annotated[bool, typer.Option(help="Save a PNG figure beside the results file.")] = True,
) -> None:
    """Run, resume or extend a scenario, then validate and plot it."""
    for plugin in plugins or []:
        run_plugin(plugin.expanduser())
    checked_scenario = ac.Scenario(scenario, _parse_overrides(assignments))
    output = output or Path(f"{Path(scenario).stem}.h5")
    try:
        results = run_campaign(
            checked_scenario, output, workers, scheduler, force, reuse_finished=False
        )
    except ac.RunError as error:
        with suppress(OSError):
            error.add_note(
                describe_unfinished(output) or "There is no finished work to resume from."
            )
        raise
    except (KeyboardInterrupt, Terminated):
        _print_message(f"Interrupted. {describe_unfinished(output)}".strip())
        raise
    verdict = results.validate()
    print(verdict, flush=True)
    _print_message(f"Wrote {output}")
    if plot:
        _plot_beside_results(results, output)
    raise typer.Exit(0 if verdict else 1)


@app.command()
def validate(
    results: ResultsPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict", help="Also exit with status 1 if no row of the table could be tested."
        ),
    ] = False,
) -> None:
    """Test the empirical (simulated) MSE against the analytic MSE.

    The exit status is 1 if they disagree.
    """
    verdict = ac.load(results).validate()
    print(verdict.to_json() if as_json else verdict)
    is_untested = strict and not verdict.tested_rows
    raise typer.Exit(0 if verdict and not is_untested else 1)


@app.command()
def compare(
    results: ResultsPaths,
    against: Annotated[
        str,
        typer.Option(
            help="The baseline whose MSE is subtracted, in dB: a receiver (by default digital), "
            "or a swept value such as bits=4."
        ),
    ] = "digital",
) -> None:
    """Show each receiver's MSE relative to a baseline, in dB.

    The 95% confidence intervals come from differences that are paired block by block.
    """
    print(comparison.report(list(map(ResultsReader, results)), against))


@app.command()
def choose(
    results: ResultsPath,
    mse_db: Annotated[
        float | None, typer.Option(metavar="X", help="The largest MSE per stream, in dB.")
    ] = None,
    nmse_db: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="The largest NMSE (the MSE over that of an estimate of zero), in dB."
        ),
    ] = None,
    data_rmse: Annotated[
        float | None,
        typer.Option(metavar="X", help="The largest RMS error of your data's mean, in its unit."),
    ] = None,
    least: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="List the rows in rising order of this column of the summary, such as "
            "receiver_watts, or of this swept key.",
        ),
    ] = None,
    assignments: ConsumptionKeys = None,
) -> None:
    """List the receivers and sweep points that meet a target.

    Give exactly one target for the error. A row meets it if its whole 95% confidence interval does.
    The exit status is 1 if no row does.
    """
    reader = with_overrides(ResultsReader(results), _parse_overrides(assignments))
    choice = Choice(reader, mse_db=mse_db, nmse_db=nmse_db, data_rmse=data_rmse, least=least)
    print(choice.report())
    raise typer.Exit(0 if choice.rows else 1)


@app.command()
def plot(
    results: ResultsPaths,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The .png, .pdf, .svg or .eps file to write. By default it is a PNG beside the "
            "first results file.",
        ),
    ] = None,
    kind: Annotated[
        str,
        typer.Option(
            help="What to draw: mse (against a swept key), difference (from a baseline receiver), "
            "throughput (the MSE and the percentage of data slots), cdf (over the coherence "
            "blocks), frequency (on each subcarrier), convergence (of the solver), rate (against "
            "aggregations per second), cost (against RF chains and tunable components), power "
            "(against power consumption), time, timeline (with events), or data (your data's true "
            "and estimated mean). The default, auto, chooses one that suits the run."
        ),
    ] = "auto",
    x: Annotated[
        str | None,
        typer.Option(
            "--x",
            metavar="KEY",
            help="The swept key on the x axis. By default it is the one with the most values. "
            "For --kind power: receiver_watts (the default), device_watts or total_watts.",
        ),
    ] = None,
    nmse: Annotated[
        bool,
        typer.Option(
            "--nmse",
            help="Draw the NMSE (the MSE over that of an estimate of zero) in place of the MSE per "
            "stream.",
        ),
    ] = False,
    curves: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="Draw a curve for each value of this swept key."),
    ] = None,
    panels: Annotated[
        str | None,
        typer.Option(
            metavar="KEY",
            help='Draw a panel for each value of this swept key, or for each "receiver" or "file".',
        ),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(
            help="The baseline for --kind difference: a receiver (by default digital), or a swept "
            "value such as bits=4."
        ),
    ] = None,
    point: PointIndices = None,
    receiver: ReceiverNames = None,
    block: Annotated[
        int | None,
        typer.Option(help="The first coherence block to draw, for --kind time, timeline and data."),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(metavar="WIDTHxHEIGHT", help="The figure's size in inches, such as 3.5x2.6."),
    ] = None,
    title: Annotated[
        str | None,
        typer.Option(help='The title, by default the scenario\'s name. Give "" for no title.'),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=TEXT",
            help="Show a receiver, a file or a swept key as TEXT. May be repeated.",
        ),
    ] = None,
    color: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=COLOR", help="Draw a receiver in this Matplotlib color. May be repeated."
        ),
    ] = None,
    style: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Use this Matplotlib style, given by name or as a file. May be repeated.",
        ),
    ] = None,
    assignments: ConsumptionKeys = None,
) -> None:
    """Draw a figure from one or more results files."""
    from aircomp_sim.results.plots.style import use_styles  # Matplotlib is slow to import

    first, *others = map(ac.load, results)
    if against is not None and kind == "auto":
        kind = "difference"
    if assignments and kind == "auto":
        kind = "power"
    if output is None:
        stem = results[0].stem
        if others:
            stem += "-and-others"
        if kind != "auto":
            stem += f"-{kind}"
        if nmse:
            stem += "-nmse"
        output = results[0].with_name(f"{stem}.png")
    with use_styles(style or []):
        first.plot(
            output,
            kind,
            x=x,
            nmse=nmse,
            point=point,
            receiver=receiver,
            block=block,
            others=others,
            against=against,
            curves=curves,
            panels=panels,
            size=size,
            title=title,
            labels=_parse_named_values("--label", label),
            colors=_parse_named_values("--color", color),
            overrides=_parse_overrides(assignments),
        )
    _print_message(f"Wrote {output}")


@app.command()
def export(
    results: ResultsPath,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="The file to write. Its ending chooses the format: .csv, .mat, .cir (SPICE), or "
            ".sNp (Touchstone, with N ports).",
        ),
    ],
    point: PointIndices = None,
    receiver: ReceiverNames = None,
    block: Annotated[
        int | None,
        typer.Option(
            help="The coherence block whose MiLAC circuit to write. With a .csv file, this writes "
            "the circuit's components instead of the results."
        ),
    ] = None,
    per_block: Annotated[
        bool, typer.Option("--per-block", help="Write a CSV row for each coherence block.")
    ] = False,
    frequencies_hz: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO:COUNT",
            help="The frequencies of a Touchstone file. By default it holds only the carrier "
            "frequency.",
        ),
    ] = None,
    assignments: ConsumptionKeys = None,
) -> None:
    """Export results as CSV or MAT, or a MiLAC's circuit.

    A circuit can be written as Touchstone, as SPICE, or as a CSV list of its components.
    """
    hz = None if frequencies_hz is None else _parse_frequencies(frequencies_hz)
    ac.load(results).export(
        output,
        point=point,
        receiver=receiver,
        block=block,
        per_block=per_block,
        frequencies_hz=hz,
        overrides=_parse_overrides(assignments),
    )
    _print_message(f"Wrote {output}")


@app.command()
def info(
    file: Annotated[Path, typer.Argument(help="A results, Touchstone, channel or data file.")],
) -> None:
    """Describe a results file, an unfinished run, or an input file."""
    print(ac.info(file))


@app.command()
def keys(
    table: Annotated[
        str | None, typer.Argument(help="List only this table's keys, such as channel.")
    ] = None,
) -> None:
    """List the scenario keys with their units, defaults and meanings."""
    print(describe_keys(table))


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="The bundled scenario to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    texts = {each: portable_text(path) for each, path in ac.scenarios().items()}
    if name is not None:
        print(texts[parse_choice("scenario", name, texts)], end="")
        return
    name_width = max(map(len, texts), default=0)
    for scenario_name, text in texts.items():
        lead = f"{scenario_name:{name_width}}  "
        indent = " " * len(lead)
        # Names such as paper-fig1 stay on one line.
        wrapper = textwrap.TextWrapper(100, lead, indent, break_on_hyphens=False)
        print(wrapper.fill(description(text)))
