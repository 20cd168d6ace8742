"""The accounts on the server: who answered, and whether anyone is left to ask."""

from __future__ import annotations

from collections.abc import Set

from crowdsort import JudgeError
from crowdsort_connectors.label_studio.client import Client, User


class Team:
    """A token that may not list accounts still works: people are then known by number."""

    def __init__(self, client: Client, owner: User) -> None:
        self._client = client
        self._owner = owner
        self._users: dict[int, str | None] = {}
        self._looked_for: set[int] = set()
        self._fresh = False

    async def name(self, person: int) -> str:
        """The address that Label Studio knows this person by."""
        if person not in self._users and person not in self._looked_for:
            await self._read()
            self._looked_for.add(person)
        return self._users.get(person) or f"user {person}"

    async def all_among(self, people: Set[int], *, but_owner: bool = False) -> bool:
        """Whether every account is one of `people`, the token's own aside if `but_owner`."""
        spared = {self._owner.id} if but_owner else set()
        if not people or not self._users.keys() <= people | spared:
            return False
        if not self._fresh:
            await self._read()
        return bool(self._users) and self._users.keys() <= people | spared

    def forget(self) -> None:
        """Someone may have joined: list the accounts again before saying that nobody is left."""
        self._fresh = False

    async def _read(self) -> None:
        try:
            users = await self._client.get(list[User], "/api/users/")
        except JudgeError:
            users = []
        self._users = {user.id: user.email for user in users}
        self._fresh = True
