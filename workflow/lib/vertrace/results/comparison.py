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
    ).sort_values("log_evidence", ascending=False)
    data["log_bayes_factor"] = data["log_evidence"] - data["log_evidence"].max()
    data["probability"] = softmax(data["log_bayes_factor"])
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
        caption += (
            f" A first look cannot measure Z, so fit {', '.join(withheld)} with sampler: fast."
        )
    pressing = [name for name, p in posteriors.items() if summaries.pressed_parameters(p)]
    if pressing:
        caption += f" A prior's edge limits the fit of {', '.join(pressing)}."
    return Table(data, shown, caption + summaries.footnote(posteriors.values()), first.label)
