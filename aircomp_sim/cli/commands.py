"""The commands. Each is a thin layer over one Python call."""

import os
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import aircomp_sim as ac
from aircomp_sim.campaign.runner import run_campaign
from aircomp_sim.campaign.store import describe_unfinished
from aircomp_sim.cli.plugin_files import run_plugin
from aircomp_sim.core.errors import InputError, brief, checked_choice
from aircomp_sim.core.values import count, number
from aircomp_sim.host.interrupts import Terminated
from aircomp_sim.results import comparison
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.scenario.bundled import description, portable_text
from aircomp_sim.scenario.listing import describe_keys
from aircomp_sim.scenario.text import parse_assignment

app = typer.Typer(
    help="A link-level simulator for over-the-air computation. Try: aircomp-sim run quickstart",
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
    typer.Option(metavar="I", help="Only this sweep point, counted from 0; may be repeated."),
]
ReceiverNames = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this receiver; may be repeated.")
]


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _band(text: str) -> list[float]:
    hertz = number(1e-3, 1e16).check
    points = count(2, 100_001).check
    try:
        first, last, size = text.split(":")
        return np.linspace(hertz(first), hertz(last), points(size)).tolist()
    except ValueError:
        raise InputError(
            f"--frequencies-hz {brief(text)}: must be FROM:TO:COUNT, two frequencies above 0 and "
            "from 2 to 100001 points, such as 2.35e9:2.45e9:101"
        ) from None


def _by_name(option: str, assignments: list[str] | None) -> dict[str, str]:
    for each in assignments or []:
        if "=" not in each:
            raise InputError(f"{option} {brief(each)}: must have the form NAME=VALUE")
    return dict(each.split("=", 1) for each in assignments or [])


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"aircomp-sim {ac.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    pass


def _plot_beside(results: ac.Results, output: Path) -> None:
    from aircomp_sim.results.plots import is_ours  # Matplotlib is slow to import

    figure = output.with_suffix(".png")
    if os.path.lexists(figure) and not is_ours(figure):
        _say(f"Left {figure} alone, since aircomp-sim did not make it; aircomp-sim plot takes -o.")
    else:
        results.plot(figure)
        _say(f"Wrote {figure}")


@app.command()
def run(
    scenario: Annotated[
        str,
        typer.Argument(help="A TOML file, a bundled scenario's name, or a results file to repeat."),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="By default the scenario's stem with .h5.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Overrides a dotted key; may be repeated."),
    ] = None,
    plugins: Annotated[
        list[Path] | None,
        typer.Option(
            "--plugin",
            metavar="FILE.py",
            help="Runs this file first, to register receivers and channels; may be repeated.",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; by default all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Runs on this Dask scheduler.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replaces a finished file.")] = False,
    plot: Annotated[bool, typer.Option(help="Draws a PNG beside the output.")] = True,
) -> None:
    """Run, resume or extend a scenario, then validate and plot it."""
    for plugin in plugins or []:
        run_plugin(plugin.expanduser())
    checked = ac.Scenario(scenario, dict(map(parse_assignment, assignments or [])))
    output = output or Path(f"{Path(scenario).stem}.h5")
    try:
        results = run_campaign(checked, output, workers, scheduler, force, reuses=False)
    except ac.RunError as error:
        with suppress(OSError):
            error.add_note(describe_unfinished(output) or "No chunk is left over.")
        raise
    except (KeyboardInterrupt, Terminated):
        _say(f"Interrupted. {describe_unfinished(output)}".strip())
        raise
    verdict = results.validate()
    print(verdict, flush=True)
    _say(f"Wrote {output}")
    if plot:
        _plot_beside(results, output)
    raise typer.Exit(0 if verdict else 1)


@app.command()
def validate(
    results: ResultsPath,
    as_json: Annotated[bool, typer.Option("--json", help="Prints JSON, not a table.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Also exits with 1 if no row could be tested.")
    ] = False,
) -> None:
    """Test the empirical MSE against the formula; exit with 1 if they disagree."""
    verdict = ac.load(results).validate()
    print(verdict.to_json() if as_json else verdict)
    is_untested = strict and not verdict.tested_rows
    raise typer.Exit(0 if verdict and not is_untested else 1)


@app.command()
def compare(
    results: ResultsPaths,
    against: Annotated[
        str, typer.Option(help="The receiver to subtract, or a sweep point such as bits=4.")
    ] = "digital",
) -> None:
    """Show how far each receiver is behind one of them, with the paired 95% interval."""
    print(comparison.report(list(map(ResultsReader, results)), against))


@app.command()
def plot(
    results: ResultsPaths,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .png, .pdf, .svg or .eps file.")
    ] = None,
    kind: Annotated[
        str,
        typer.Option(
            help="auto, mse, difference, throughput, cdf, frequency, convergence, rate, cost, "
            "power, time, timeline or data."
        ),
    ] = "auto",
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="The swept key on the x axis.")
    ] = None,
    curves: Annotated[
        str | None, typer.Option(metavar="KEY", help="A second swept key, as curves.")
    ] = None,
    panels: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="A second swept key, receiver or file, as panels."),
    ] = None,
    against: Annotated[
        str | None, typer.Option(help="What difference subtracts, as in compare; else digital.")
    ] = None,
    point: PointIndices = None,
    receiver: ReceiverNames = None,
    block: Annotated[int | None, typer.Option(help="Where time, timeline and data start.")] = None,
    size: Annotated[
        str | None, typer.Option(metavar="WIDTHxHEIGHT", help="In inches, such as 3.5x2.6.")
    ] = None,
    title: Annotated[
        str | None, typer.Option(help='By default the scenario\'s name; "" for none.')
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TEXT", help="Renames a receiver, file or key; may be repeated."),
    ] = None,
    color: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=COLOR", help="Colors a receiver; may be repeated."),
    ] = None,
    style: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A Matplotlib style's name or file; may be repeated."),
    ] = None,
) -> None:
    """Draw a figure."""
    from aircomp_sim.results.plots.style import styled  # Matplotlib is slow to import

    first, *others = map(ac.load, results)
    kind = "difference" if against is not None and kind == "auto" else kind
    endings = "-and-others" * bool(others) + f"-{kind}" * (kind != "auto")
    output = output or results[0].with_name(f"{results[0].stem}{endings}.png")
    with styled(style or []):
        first.plot(
            output,
            kind,
            x=x,
            point=point,
            receiver=receiver,
            block=block,
            others=others,
            against=against,
            curves=curves,
            panels=panels,
            size=size,
            title=title,
            labels=_by_name("--label", label),
            colors=_by_name("--color", color),
        )
    _say(f"Wrote {output}")


@app.command()
def export(
    results: ResultsPath,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .csv, .mat, .sNp or .cir file.")
    ],
    point: PointIndices = None,
    receiver: ReceiverNames = None,
    block: Annotated[
        int | None,
        typer.Option(help="The block whose circuit to write; with .csv, its components."),
    ] = None,
    per_block: Annotated[
        bool, typer.Option("--per-block", help="A CSV row for each block.")
    ] = False,
    frequencies_hz: Annotated[
        str | None,
        typer.Option(metavar="FROM:TO:COUNT", help="The band of a .sNp file; else the carrier."),
    ] = None,
) -> None:
    """Write a CSV table, a MAT file, or a circuit as Touchstone, SPICE or a list of parts."""
    hz = None if frequencies_hz is None else _band(frequencies_hz)
    ac.load(results).export(
        output, point=point, receiver=receiver, block=block, per_block=per_block, frequencies_hz=hz
    )
    _say(f"Wrote {output}")


@app.command()
def info(file: Annotated[Path, typer.Argument(help="A results, channel or data file.")]) -> None:
    """Describe a results file, an unfinished run, a channel file or a sensor log."""
    print(ac.info(file))


@app.command()
def keys(
    table: Annotated[str | None, typer.Argument(help="Only this table, such as channel.")] = None,
) -> None:
    """List the scenario keys with their units, defaults and meanings."""
    print(describe_keys(table))


@app.command()
def scenarios(name: Annotated[str | None, typer.Argument(help="One to print.")] = None) -> None:
    """List the bundled scenarios, or print one to start from."""
    texts = {each: portable_text(path) for each, path in ac.scenarios().items()}
    if name is not None:
        print(texts[checked_choice("scenario", name, texts)], end="")
        return
    for each, text in texts.items():
        lead = f"{each:{max(map(len, texts))}}  "
        indent = " " * len(lead)
        print(textwrap.fill(description(text), 100, initial_indent=lead, subsequent_indent=indent))
