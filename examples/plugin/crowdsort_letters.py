"""`letters:XYZ`: a whole connector. It prefers the text that has more of the given letters."""

from decimal import Decimal

from crowdsort import TIE, InputError, Verdict
from crowdsort.plugin import Judge, Question, text_of


class LetterJudge(Judge):
    def __init__(self, letters: str, price: Decimal) -> None:
        self.letters, self.price = letters, price

    @property
    def identity(self) -> object:
        return ["letters", self.letters]

    def view(self, item: object) -> str:
        return text_of(item)

    def quote(self, question: Question) -> Decimal:
        return self.price

    async def ask(self, question: Question) -> Verdict:
        a, b = (sum(map(text_of(x).count, self.letters)) for x in (question.a, question.b))
        return Verdict(TIE if a == b else a > b, cost=self.price, details={"counts": [a, b]})


def from_spec(target: str, *, price: Decimal = Decimal(0)) -> LetterJudge:
    if not target:
        raise InputError("name some letters, as in letters:aeiou")
    return LetterJudge(target, price)
