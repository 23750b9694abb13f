"""What each kind of account may do. Each role may do all that those before it may."""

from dataclasses import dataclass
from typing import Literal, get_args

from spotter.core.errors import UsageError

Role = Literal["viewer", "dispatcher", "supervisor"]
ROLES: tuple[Role, ...] = get_args(Role)
FULL_ROLE: Role = "supervisor"  # where there is no login, and of an account from release 1.0


@dataclass(frozen=True, slots=True)
class Desk:
    """Who a request comes from."""

    account: str | None = None
    role: Role = FULL_ROLE
    agency: str | None = None  # None sees every agency

    def may_act_as(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


def role_named(name: str) -> Role:
    for role in ROLES:
        if role == name.strip().lower():
            return role
    raise UsageError(f'There is no role "{name}". Choose from: {", ".join(ROLES)}.')
