import shutil

import pandas as pd
import pytest
from matplotlib.figure import Figure

from support.commands import call
from vertrace.planning import loading
from vertrace.results import labels, summaries
from vertrace.results.figures.style import drawing
from vertrace.results.table import Table, interval

AWKWARD = r"""it's "my" $x_1^$ <b>& 50% \input{a} | *"""


def test_awkward_text_stays_text(tmp_path):
    frame = pd.DataFrame({"name": [AWKWARD]})
    Table(frame, frame, AWKWARD, "stand-in").write(tmp_path / "t")
    assert pd.read_csv(tmp_path / "t.csv").iloc[0].tolist() == [AWKWARD, "stand-in"]
    for suffix, expected in {
        "tex": r"it's ''my'' \$x\_1\textasciicircum{}\$ $<$b$>$\& "
        r"50\% \textbackslash{}input\{a\} $|$ *",
        "md": r"""it's "my" \$x_1^\$ \<b\>& 50% \\input{a} \| \*""",
        "html": r"it&#x27;s &quot;my&quot; $x_1^$ &lt;b&gt;&amp; 50% \input{a} | *",
    }.items():
        content = (tmp_path / f"t.{suffix}").read_text()
        assert content.count(expected) == 2
        assert "stand-in" in content


def test_any_label_gives_a_table_that_pdflatex_compiles(tmp_path):
    label = "G ≤ 20, α-rich, M☉, ΔΛΩΑ 10⁻³ 5″ Łódź ﬁ 星\n\n½ \x00" + AWKWARD
    frame = pd.DataFrame({"name": [label]})
    Table(frame, frame, label).write(tmp_path / "table")
    content = (tmp_path / "table.tex").read_text(encoding="ascii")
    assert r"G $\leq$ 20, $\alpha$-rich, M$_\odot$" in content
    if not shutil.which("pdflatex"):
        pytest.skip("install pdflatex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\end{document}"
    )
    call(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"], tmp_path)


def test_an_awkward_title_is_drawn_as_it_is(tmp_path):
    figure = Figure()
    with drawing(loading.defaults().plots, AWKWARD, "stand-in") as save:
        save(figure, tmp_path / "f")
    assert figure.get_suptitle() == f"{AWKWARD}: stand-in"
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((0.29961, 0.29372, 0.3057), ("0.2996", "0.0059", "0.0061")),
        ((945_123, 930_000, 961_000), ("945000", "15000", "16000")),
    ],
)
def test_rounding_follows_the_error(values, expected):
    assert labels.rounded(*values) == expected


@pytest.mark.parametrize(
    ("values", "text", "formula"),
    [
        ((0.3, 0.28, 0.33), "0.300 +0.030 −0.020", "$0.300_{-0.020}^{+0.030}$"),
        ((3.34e-5, 3.1e-5, 3.6e-5), "(3.34 +0.26 −0.24) × 10⁻⁵", r"\times10^{-5}$"),
        ((945_123, 930_000, 961_000), "(9.45 +0.16 −0.15) × 10⁵", r"\times10^{5}$"),
        ((1e-5, -0.01, 0.012), "0.000 +0.012 −0.010", "$0.000_{-0.010}^{+0.012}$"),
    ],
)
def test_very_small_and_large_numbers_have_a_power_of_ten(values, text, formula):
    cell = interval(dict(zip(["median", "p16", "p84"], values, strict=True)))
    assert cell.text == text
    assert cell.tex.endswith(formula)


def test_a_shift_uses_the_errors_that_face_each_other():
    low = pd.DataFrame({"median": [0.0], "p16": [-100.0], "p84": [3.0]})
    high = pd.DataFrame({"median": [10.0], "p16": [6.0], "p84": [100.0]})
    assert (summaries.shift(low, high)[0], summaries.shift(high, low)[0]) == (2, -2)
