"""Models fitted to the same stars, ranked by their evidence."""

from collections.abc import Mapping

import pandas as pd
from scipy.special import softmax

from vertrace.results import summaries
from vertrace.results.posterior import Posterior
from vertrace.results.table import Table, number


def comparison_table(posteriors: Mapping[str, Posterior], title: str | None) -> Table:
    """The best comes first."""
    data = pd.DataFrame(
        {
            "model": name,
            "n_parameters": len(posterior.names),
            **{key: posterior.diagnostics[key] for key in ("log_evidence", "log_evidence_error")},
        }
        for name, posterior in posteriors.items()
    )
    data["log_bayes_factor"] = data["log_evidence"] - data["log_evidence"].max()
    data["probability"] = softmax(data["log_bayes_factor"])
    if data["log_evidence"].isna().any():
        data = data.join(pd.DataFrame(map(_at_the_mode, posteriors.values())))
        data["delta_log_likelihood"] = data["log_likelihood"] - data["log_likelihood"].max()
        data = data.sort_values("log_likelihood", ascending=False)
    data = data.sort_values("log_evidence", ascending=False, kind="stable")
    shown = pd.DataFrame(
        {
            "Model": data["model"],
            "Parameters": data["n_parameters"],
            "Δ ln Z": data["log_bayes_factor"].map(lambda value: number(value, ".2f")),
            "Error of ln Z": data["log_evidence_error"].map(lambda value: number(value, ".2f")),
            "Probability": data["probability"].map(lambda value: number(value, ".3f")),
        }
    )
    first = next(iter(posteriors.values()))
    sample = f"{first.provenance['n_stars']:,} stars" + (f" ({title})" if title else "")
    caption = (
        f"Models of the same {sample}, "
        "by their evidence Z. The probabilities take the models as equally likely beforehand."
    )
    if withheld := data["model"][data["log_evidence"].isna()].tolist():
        shown["Δ ln L"] = data["delta_log_likelihood"].map(lambda value: number(value, ".1f"))
        shown["χ²"] = data["chi_squared"].map(lambda value: number(value, ".0f"))
        shown["Degrees of freedom"] = data["degrees_of_freedom"]
        caption += (
            f" A first look cannot measure Z, so fit {', '.join(withheld)} with sampler: fast."
            " Δ ln L is at each mode, with no penalty for parameters, and χ² is in G and parallax."
        )
    pressing = [name for name, p in posteriors.items() if summaries.pressed_parameters(p)]
    if pressing:
        caption += f" A prior's edge limits the fit of {', '.join(pressing)}."
    return Table(data, shown, caption + summaries.footnote(posteriors.values()), first.label)


def _at_the_mode(posterior: Posterior) -> dict[str, float]:
    """ln L, and the misfit in G and parallax."""
    score = posterior.goodness_of_fit().set_index("check").loc["G and parallax"]
    return {
        "log_likelihood": float(posterior.setup.likelihood()(posterior.mode)),
        "chi_squared": score["chi_squared"],
        "degrees_of_freedom": int(score["degrees_of_freedom"]),
    }
