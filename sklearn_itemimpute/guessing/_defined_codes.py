"""The codes that a survey tool itself writes for no answer, such as Qualtrics's -99."""

from collections.abc import Sequence

from sklearn_itemimpute._utils import listing
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import KIND_OF_CODES, Kind
from sklearn_itemimpute.guessing._matching import Question
from sklearn_itemimpute.guessing.definitions import ToolCode


def declare_tool_codes(
    draft: Draft, questions: Sequence[Question], codes: Sequence[ToolCode]
) -> None:
    """Declare them wherever they are none of a question's choices. To its logic they are blanks."""
    has_any = False
    for question in questions:
        choices = list(question.answers.values())
        columns = [question.column] if question.column else []
        for column in [*columns, *question.boxes.values()]:
            others = [answer for answer in column.answers if answer not in choices]
            for code in codes:
                cells = [answer for answer in others if code.matches(answer)]
                if not cells:
                    continue
                has_any = True
                draft.add_codes(code.field, column, cells)
                if question.as_read:
                    question.as_read.remove(cells)
                reason = f"the tool's code for {code.meaning}"
                draft.decide([column], KIND_OF_CODES[code.field], reason, codes=listing(cells))
    if any(code.matches("NA") for code in codes):
        columns = [question.column for question in questions if question.column]
        _declare_na_read_as_blank(draft, columns, has_other_codes=has_any)


def _declare_na_read_as_blank(
    draft: Draft, columns: Sequence[Column], *, has_other_codes: bool
) -> None:
    """Declare REDCap's NA, unless R may have written it: R leaves no number's cell empty."""
    n_na_cells = draft.attrs.get("n_na_cells", {})
    numeric = [column for column in columns if column.is_numeric and column.answers]
    has_empty_cells = any(
        (~column.answered).sum() > n_na_cells.get(column.name, 0) for column in numeric
    )
    if not (has_other_codes or has_empty_cells):
        return
    with_na = [column for column in columns if column.name in n_na_cells]
    for column in with_na:
        draft.add_codes("not_applicable", column, ["NA"])
    reason = "NA is the tool's code for not applicable"
    advice = "Read the file again, with this codebook."
    draft.decide(with_na, Kind.READ_AS_MISSING, reason, advice)
