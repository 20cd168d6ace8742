"""What a call cost, and the most that one can: from `genai-prices`, or the user's own prices."""

from __future__ import annotations

import time
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

from crowdsort import InputError
from crowdsort.plugin import Money, as_money

if TYPE_CHECKING:
    from genai_prices.types import ModelInfo, Provider

#: Request fields that choose among a model's prices, as sorted pairs.
Terms = tuple[tuple[str, str], ...]

_MILLIONTH = Decimal("1e-6")
_CACHE_WRITE_FACTOR = Decimal("1.25")
_SHORT = 30_000  # input tokens; some models charge more a token for a long prompt


class Usage(NamedTuple):
    """Tokens. `input` includes those read from or written to a cache; `output`, reasoning."""

    input: int
    output: int
    cache_read: int = 0
    cache_write: int = 0
    reasoning: int = 0


class _Rates(NamedTuple):
    """Dollars a call, and dollars a token of each kind."""

    call: Decimal
    fresh: Decimal
    cache_read: Decimal
    cache_write: Decimal
    said: Decimal
    reasoning: Decimal

    def price(self, usage: Usage) -> Decimal:
        sent, written, read, stored, thought = usage
        total = self.call + self.fresh * (sent - read - stored) + self.said * (written - thought)
        if read or stored or thought:
            total += self.cache_read * read + self.cache_write * stored + self.reasoning * thought
        return total


def terms_of(fields: Mapping[str, object]) -> Terms:
    """The fields of a request or a reply on which the price depends."""
    names = ("inference_geo", "service_tier", "speed")
    return tuple((name, value) for name in names if isinstance(value := fields.get(name), str))


class Prices:
    """One model's prices. The list is loaded on first use, and never from the network."""

    def __init__(
        self,
        model: str,
        url: str,
        terms: Terms,
        *,
        input_price: Money | None,
        output_price: Money | None,
        cached_price: Money | None,
    ) -> None:
        self._model, self._url, self._terms = model, url, terms
        self._terms_met = frozenset([terms])
        self._own: _Rates | None = None
        if input_price is not None and output_price is not None:
            fresh = as_money(input_price, "input_price") * _MILLIONTH
            said = as_money(output_price, "output_price") * _MILLIONTH
            read = fresh
            if cached_price is not None:
                read = as_money(cached_price, "cached_price") * _MILLIONTH
            self._own = _Rates(Decimal(0), fresh, read, fresh * _CACHE_WRITE_FACTOR, said, said)
        elif (input_price, output_price, cached_price) != (None, None, None):
            raise InputError("give both input_price and output_price, in dollars a million tokens")
        self._short_rates = lru_cache(256)(self._compute_short_rates)
        self._highest = lru_cache(1 << 12)(self._compute_highest)

    @property
    def known(self) -> bool:
        return self._own is not None or self._listed is not None

    def cost(
        self, usage: Usage, *, batch: bool, terms: Terms = (), billed: Decimal | None = None
    ) -> Decimal | None:
        """By the user's prices, else what the server says it `billed`, else by the list."""
        if self._own is None and (billed is not None or self._listed is None):
            return billed
        terms = terms or self._terms
        if terms not in self._terms_met:
            self._terms_met |= {terms}
        return self._price(usage, batch, terms, int(time.time() // 60))

    def bound(self, input_tokens: int, output_tokens: int, *, batch: bool) -> Decimal | None:
        """The most that so many tokens can cost, whatever the cache does, within a day."""
        if not self.known:
            return None
        rounded = -(-input_tokens // 64) * 64
        hour = int(time.time() // 3600)
        return self._highest(rounded, output_tokens, batch, self._terms_met, hour)

    def _compute_highest(
        self, sent: int, written: int, batch: bool, terms_met: frozenset[Terms], hour: int
    ) -> Decimal:
        dated = self._own is None and self._listed and isinstance(self._listed[1].prices, list)
        extremes = (
            Usage(sent, written),
            Usage(sent, written, cache_read=sent),
            Usage(sent, written, cache_write=sent, reasoning=written),
        )
        return max(
            self._price(usage, batch, terms, (hour + later) * 60)
            for usage in extremes
            for terms in terms_met
            for later in (range(0, 27, 2) if dated else [0])
        )

    def _price(self, usage: Usage, batch: bool, terms: Terms, minute: int) -> Decimal:
        if self._own is not None:
            return self._own.price(usage) / 2 if batch else self._own.price(usage)
        if usage.input <= _SHORT and (rates := self._short_rates(batch, terms, minute)):
            return rates.price(usage)
        return self._listed_price(usage, batch, terms, minute)

    def _compute_short_rates(self, batch: bool, terms: Terms, minute: int) -> _Rates | None:
        """The listed price of each kind of token, if a short prompt's price is their sum.

        The library takes as long over one price as all the rest of a call does.
        """
        ones = [(1, 0), (1, 0, 1), (1, 0, 0, 1), (0, 1), (0, 1, 0, 0, 1)]
        call, *each = (self._listed_price(Usage(*u), batch, terms, minute) for u in [(0, 0), *ones])
        rates = _Rates(call, *(price - call for price in each))
        mixed = Usage(_SHORT, 5000, 700, 300, 900)
        return (
            rates if rates.price(mixed) == self._listed_price(mixed, batch, terms, minute) else None
        )

    def _listed_price(self, usage: Usage, batch: bool, terms: Terms, minute: int) -> Decimal:
        total = self._look_up(usage, dict(terms), minute)
        if not batch:
            return total
        reduced = self._look_up(usage, {**dict(terms), "processing": "batch"}, minute)
        return reduced if reduced < total else total / 2

    def _look_up(self, usage: Usage, terms: dict[str, str], minute: int) -> Decimal:
        import genai_prices

        assert self._listed is not None
        provider, model = self._listed
        counts = genai_prices.Usage(
            input_tokens=usage.input,
            output_tokens=usage.output,
            cache_read_tokens=usage.cache_read or None,
            cache_write_tokens=usage.cache_write or None,
            output_reasoning_tokens=usage.reasoning or None,
        )
        when = datetime.fromtimestamp(minute * 60, UTC)
        price = model.calc_price(
            counts, provider, genai_request_timestamp=when, price_context=terms
        )
        return price.total_price

    @cached_property
    def _listed(self) -> tuple[Provider, ModelInfo] | None:
        """The host's own listing. An unlisted host is taken for a gateway to a closed model."""
        from genai_prices.data_snapshot import get_snapshot

        listings = get_snapshot()
        try:
            sellers = [listings.find_provider(None, None, self._url)]
        except LookupError:
            vendors = () if "gpt-oss" in self._model else ("openai", "anthropic")
            sellers = [listings.find_provider(None, vendor, None) for vendor in vendors]
        for seller in sellers:
            if model := seller.find_model(self._model, all_providers=listings.providers):
                return seller, model
        return None
