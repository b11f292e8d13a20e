import csv
import io

import pandas as pd

from afplatform.tables import to_csv


def test_text_never_starts_like_a_formula_and_numbers_are_untouched():
    texts = ["=1+1", "+x", "-x", "@x", " =x", "\tx", "\rx", "\uff1dx", "a=b", "a\r=b", "007", ""]
    rows = list(csv.reader(io.StringIO(to_csv(pd.DataFrame({"=title": texts, "value": -1.5})), newline="")))
    assert rows[0] == ["'=title", "value"]
    assert rows[1:] == [["'" * (i < 8) + text, "-1.5"] for i, text in enumerate(texts)]
