"""The public names that a connector needs, beside those in `crowdsort` itself."""

from crowdsort.judging.chat import messages_of
from crowdsort.judging.functions import as_judge
from crowdsort.judging.items import IMAGE_TYPES, id_of, image_of, query_id_of, text_of
from crowdsort.judging.judge import (
    BaseJudge,
    BatchJudge,
    CompositeJudge,
    Consult,
    Judge,
    Pending,
    Posted,
    Question,
    Standing,
)
from crowdsort.judging.registry import judge_options, load_judge
from crowdsort.judging.verdict import Answer
from crowdsort.money import Money, as_money

__all__ = [
    "IMAGE_TYPES",
    "Answer",
    "BaseJudge",
    "BatchJudge",
    "CompositeJudge",
    "Consult",
    "Judge",
    "Money",
    "Pending",
    "Posted",
    "Question",
    "Standing",
    "as_judge",
    "as_money",
    "id_of",
    "image_of",
    "judge_options",
    "load_judge",
    "messages_of",
    "query_id_of",
    "text_of",
]
