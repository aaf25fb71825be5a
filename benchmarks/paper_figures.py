"""The paper's three comparisons, and its worst-case bounds against the true latest exit."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .family import CASES
from .harness import Row

Groups = dict[tuple[str, str], list[Row]]
Panel = Callable[[Any, dict[str, dict[str, np.ndarray]]], None]


def draw(groups: Groups, out: Path) -> None:
    """Writes four figures, each with a panel for each case."""
    panels: dict[str, Panel] = {
        "earlier": _earlier,
        "truth": _truth,
        "time": _time,
        "latest": _latest,
    }
    for name, panel in panels.items():
        figure = Figure(figsize=(12, 4.6), layout="constrained")
        for ax, case in zip(figure.subplots(1, 2), CASES, strict=True):
            models = {
                model: {key: np.array([row[key] for row in rows]) for key in rows[0]}
                for (its_case, model), rows in groups.items()
                if its_case == case and rows
            }
            panel(ax, models)
            ax.set_title(f"equilibrium {case}")
        if (entries := ax.get_legend_handles_labels())[0]:
            figure.legend(*entries, loc="outside lower center", ncols=5, frameon=False)
        figure.savefig(out / f"paper-{name}.png", dpi=90)


def _scatter(ax: Any, models: dict, ratio: Callable[[dict], np.ndarray], label: str) -> None:
    for k, (model, data) in enumerate(models.items()):
        if model != "earlier":
            ax.loglog(data["condition"], ratio(data), "o", color=f"C{k}", markersize=3, label=model)
    ax.set(xlabel="condition number of A", ylabel=label)


def _earlier(ax: Any, models: dict) -> None:
    _scatter(ax, models, lambda d: d["at_x0"] / d["earlier_at_x0"], "bound / earlier bound, at x0")


def _truth(ax: Any, models: dict) -> None:
    """With no exit the ratio is 1 if the bound is 0; otherwise a diamond shows the bound itself."""

    def ratio(data: dict) -> np.ndarray:
        ratios = data["at_x0"] / np.where(data["exit_time"] > 0, data["exit_time"], np.nan)
        return np.where(data["at_x0"] == 0, 1.0, ratios)

    _scatter(ax, models, ratio, "bound / exit time, at x0")
    right = None
    for k, (model, data) in enumerate(models.items()):
        never = (data["exit_time"] == 0) & (data["at_x0"] > 0)
        if model != "earlier" and never.any():
            right = right or ax.twinx()
            right.loglog(
                data["condition"][never], data["at_x0"][never], "D", color=f"C{k}", mfc="none"
            )
            right.set(ylabel="bound where there is no exit (diamonds)")


def _time(ax: Any, models: dict) -> None:
    labels = [model.replace(" ", "\n", 1) for model in models]
    ax.boxplot([data["seconds"] for data in models.values()], tick_labels=labels)
    ax.set(yscale="log", ylabel="seconds, proof included")


def _latest(ax: Any, models: dict) -> None:
    _scatter(ax, models, lambda d: d["worst_case"] / d["latest_upper"], "worst case / latest exit")
