"""The views of models and studies in notebooks."""

from xml.etree import ElementTree

import numpy as np
import pytest

import jkrige as jk

NAME, LEVEL, OUTPUT = "<b>load</b>", "a&b<i>", "wait <script>"
SPACE = jk.Space({NAME: (0, 1), "rule": jk.space.Categorical([LEVEL, "spt"])})


def facts(html):
    root = ElementTree.fromstring(html)
    assert not {"script", "i"} & {each.tag for each in root.iter()}
    return {row[0].text: row[1].text for row in root.iter("tr")}, root.find(".//pre").text


@pytest.mark.parametrize("fit", [jk.fit, jk.regression.fit], ids=["kriging", "regression"])
def test_a_model_shows_its_data_and_summary_as_text(fit):
    x = np.linspace(0, 1, 12)
    data = jk.Replications({NAME: x, "rule": [LEVEL, "spt"] * 6}, 1 + x + x**2)
    model = fit(data)
    shown, details = facts(model._repr_html_())
    assert shown == {
        "outputs": "y (1 to 3)",
        "inputs": f"{NAME} (0 to 1), rule ({LEVEL}, spt)",
        "runs": "12 at 12 points",
    }
    assert details == str(model)


def test_a_study_shows_where_it_stands():
    study = jk.Study(SPACE, jk.sequential.IMSE(), initial=4)
    first, second, _ = study.ask(3)
    study.tell(first, {OUTPUT: 1.0})
    study.tell(second, None)
    shown, _ = facts(study._repr_html_())
    assert shown["inputs"] == f"{NAME} (0 to 1), rule ({LEVEL}, spt)"
    assert shown["outputs"] == OUTPUT
    assert shown["runs"] == "1 at 1 points, 1 failed, 2 pending"
