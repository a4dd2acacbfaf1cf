"""Measures several daemons in turn, and prints their figures beside ours."""
from collections.abc import Callable
from pathlib import Path

from .configs import Unsupported
from .daemons import OURS, Kind
from .rig import Figures


def measure_in_turn(kinds: list[Kind], runs: int, folder: Path,
                    measure: Callable[[Kind, Figures], None]) -> dict[Kind, Figures]:
    """Another daemon that fails is left out. If ours does, the benchmark ends."""
    results = {kind: Figures() for kind in kinds}
    for kind in kinds * runs:
        try:
            if kind in results:
                measure(kind, results[kind])
        except Unsupported as reason:
            print(f"{kind.name} is left out: {reason}")
            del results[kind]
        except (ConnectionError, TimeoutError) as error:
            print(f"{kind.name} has failed: {error}\n{(folder / 'log').read_text()[-500:]}")
            if kind is OURS:
                raise SystemExit(1) from error
            del results[kind]
    return results


def print_comparison(results: dict[Kind, Figures], units: dict[str, str]) -> None:
    """`units` names the figures to print. Each has its ratio to ours."""
    ours = results[OURS]
    for kind, figures in results.items():
        bound = "at least " if figures.are_lower_bounds else ""
        cells = (f"{bound}{figures[name]:8.2f} {unit} ({figures[name] / max(ours[name], 0.001):5.2f}x)"
                 for name, unit in units.items())
        print(f"{kind.title():18}", *cells)


def share_of_best(ours: Figures, others: dict[Kind, Figures], name: str, what: str) -> str:
    """If the least figure is only a lower bound, the best is not known, and may be anything above it."""
    kind, least = min(others.items(), key=lambda each: (each[1][name], each[1].are_lower_bounds))
    share = f"{ours[name] / max(least[name], 0.001):.1%} of {what}"
    return f"at most {share} (open, since {kind.name} has not finished)" if least.are_lower_bounds else share
