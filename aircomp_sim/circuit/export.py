"""A network as text for other tools: SPICE or Touchstone."""

from collections.abc import Sequence

from aircomp_sim.circuit.elements import Component, admittance_over
from aircomp_sim.circuit.network import scattering
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import import_extra

_COMMENT_WIDTH = 200


def _comments(lines: Sequence[str]) -> list[str]:
    """Printable ASCII on one line each. A trailing backslash would join the next line in SPICE."""
    escaped = (line.encode("unicode_escape").decode()[:_COMMENT_WIDTH] for line in lines)
    return [line + " ." if line.endswith("\\") else line for line in escaped]


def spice(components: Sequence[Component], ports: int, comments: Sequence[str]) -> str:
    """A subcircuit named milac. Each comment must begin with fixed text, never a user's."""
    lines = [f"* {line}" for line in _comments(comments)]
    lines.append(f".subckt milac {' '.join(f'p{port + 1}' for port in range(ports))}")
    for component in components:
        lines += (f"{name} {a} {b} {value:.15e}" for name, a, b, value in component.elements())
    return "\n".join([*lines, ".ends milac", ""])


def touchstone(
    components: Sequence[Component], ports: int, z0: float, hz: Real, comments: Sequence[str]
) -> str:
    """The scattering matrix at these frequencies. Each comment must begin with fixed text."""
    skrf = import_extra("skrf", "rf")
    S = scattering(z0 * admittance_over(components, ports, hz))
    network = skrf.Network(frequency=skrf.Frequency.from_f(hz, unit="Hz"), s=S, z0=z0, name="milac")
    body: str = network.write_touchstone(return_string=True, form="ri", skrf_comment=False)
    return "".join(f"! {line}\n" for line in _comments(comments)) + body
