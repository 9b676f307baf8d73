import re

import pytest

from pescrow import verify
from pescrow.audit.certificate import MOST_REJECTIONS, render
from pescrow.record.keys import LogKey
from tests.audit.test_verifier import both, concluded


@both
def test_a_certificate_states_the_result_and_keeps_text_inert(lab, plan):
    seat = concluded(lab, plan, n=5000)
    seat.note("<script>alert(1)</script>\u202e")
    verdict = verify(lab.bundle(seat), lab.key)
    page = render(verdict)
    assert f"{verdict.result.rejected.sum()} of 5,000 hypotheses rejected" in page
    assert r"&lt;script&gt;alert(1)&lt;/script&gt;\u202e" in page
    assert "<script" not in page
    assert "SELF-RUN" not in page
    assert len(re.findall(r"<tr><td>h\d+<", page)) == MOST_REJECTIONS
    # The curve starts at the stop, where it alone is below the level; y grows downwards.
    heights = [float(point.split(",")[1]) for point in re.search(r'points="(.*?)"', page)[1].split()]
    assert heights[0] >= 120 * 0.8 >= max(heights[1:])


@pytest.mark.parametrize("wrong_key", [False, True])
def test_what_is_not_certified_cannot_pass_for_it(lab, wrong_key):
    study = lab.open()
    study.abandon("wrong cohort")
    key = LogKey(lab.key.name, lab.who("stranger").person.key) if wrong_key else lab.key
    page = render(verify(lab.bundle(study), key))
    assert "This is not a certificate" in page
    assert ("FAILED" if wrong_key else "was abandoned") in page
    assert "Guarantee" not in page
