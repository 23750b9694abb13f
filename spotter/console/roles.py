"""What each kind of account may do. Each role may do all that those before it may."""

from typing import Literal, get_args

from spotter.core.errors import UsageError

Role = Literal["viewer", "dispatcher", "supervisor"]
ROLES: tuple[Role, ...] = get_args(Role)
FULL_ROLE: Role = "supervisor"  # of an account that names none, and where there is no login


def role_named(name: str) -> Role:
    for role in ROLES:
        if role == name.strip().lower():
            return role
    raise UsageError(f'There is no role "{name}". Choose from: {", ".join(ROLES)}.')


def may_act_as(role: Role, needed: Role) -> bool:
    return ROLES.index(role) >= ROLES.index(needed)
