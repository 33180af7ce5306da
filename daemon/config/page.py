"""The section that describes the built-in page."""

from ipaddress import ip_address
from typing import Self

from pydantic import Field, field_validator, model_validator

from daemon.config.base import Secret, Section

USUAL_PORTS = range(8340, 8360)


class PageConfig(Section):
    enabled: bool = True
    """Serve the page, its JSON API and the health endpoint."""
    address: str = "127.0.0.1"
    """The IP address to listen on. `0.0.0.0` means every network of this computer, and needs a `token`."""
    port: int | None = Field(None, ge=1, le=65535)
    """The TCP port. The default is the first free port from 8340 up; `farfield status` shows which."""
    token: Secret | None = None
    """The access token that visitors must give: 16 characters or more, for example from `openssl rand -hex 16`."""

    @property
    def is_exposed(self) -> bool:
        return not ip_address(self.address).is_loopback

    @field_validator("address")
    @classmethod
    def _numeric(cls, address: str) -> str:
        try:
            return str(ip_address(address))
        except ValueError:
            raise ValueError(f"expected an IP address such as 127.0.0.1 or 0.0.0.0, not {address!r}") from None

    @model_validator(mode="after")
    def _has_token_if_exposed(self) -> Self:
        if self.enabled and self.is_exposed and self.token is None:
            raise ValueError(f"expected a token, because other computers can reach {self.address}")
        return self
