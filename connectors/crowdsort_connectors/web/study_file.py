"""Reads a study from a TOML file, with the texts and the practice pairs that it names."""

from __future__ import annotations

import codecs
import tomllib
from datetime import date, datetime, time
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from crowdsort import InputError
from crowdsort_connectors.web.server.study_terms import NewStudy
from crowdsort_connectors.web.wording import read_gold, shown

Model = TypeVar("Model", bound=BaseModel)


def read_study(path: Path) -> tuple[NewStudy, list[Path]]:
    """The study, and the images that the server must have first."""
    try:
        fields = tomllib.loads(_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    for page in "consent", "instructions":
        if f"{page}_file" in fields:
            if page in fields:
                raise InputError(f"{path}: give {page} or {page}_file, and not both")
            fields[page] = _text(_beside(path, f"{page}_file", fields.pop(f"{page}_file")))
    images: list[Path] = []
    if "practice" in fields:
        fields["practice"] = _practice(_beside(path, "practice", fields["practice"]), images)
    if "expires" in fields:
        fields["expires"] = moment(fields["expires"])
    return checked(NewStudy, fields, f"{path}: "), images


def checked(model: type[Model], fields: dict[str, Any], where: str = "") -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        faults = [
            ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
            + ": " * bool(fault["loc"])
            + ("no such setting" if fault["type"] == "extra_forbidden" else fault["msg"])
            for fault in error.errors()
        ]
        raise InputError(where + "; ".join(faults).replace("Value error, ", "")) from None


def moment(when: object) -> datetime:
    """A time with no zone is local, and a day lasts to its end."""
    try:
        if isinstance(when, str):
            when = (date if len(when) <= len("2030-01-31") else datetime).fromisoformat(when)
        if isinstance(when, date):
            exact = when if isinstance(when, datetime) else datetime.combine(when, time(23, 59, 59))
            return exact.astimezone()
    except (ValueError, OverflowError):
        pass
    raise InputError(f"expires: write a time such as 2030-01-31T18:00, not {when}")


def _beside(path: Path, setting: str, name: object) -> Path:
    if not isinstance(name, str):
        raise InputError(f"{path}: {setting} must be the name of a file")
    return path.parent / Path(name).expanduser()


def _text(path: Path) -> str:
    """Only a byte-order mark says that it is not UTF-8: what people consent to is not guessed."""
    try:
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text; save it as that")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _practice(path: Path, images: list[Path]) -> list[dict[str, Any]]:
    try:
        read = read_gold(path)
    except InputError as error:
        raise InputError(f"practice, which is written like gold pairs: {error}") from None
    pairs = []
    for pair in read:
        fields: dict[str, Any] = {"query": pair.query, "why": pair.why}
        for side, item in ("a", pair.better), ("b", pair.worse):
            fields[side], image = shown(item)
            if image is not None:
                fields[f"{side}_image"] = sha256(image.read_bytes()).hexdigest()
                images.append(image)
        pairs.append(fields)
    return pairs
