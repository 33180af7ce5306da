"""The base class and the field types that all sections of the config share."""

import os
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr, ValidationInfo, model_validator

from daemon.config.environment_file import read_variable
from daemon.errors import StationError
from daemon.redaction import keep_secret


class Section(BaseModel):
    """A field's docstring is its entry in docs/configuration.md."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _plain_name(name: str) -> str:
    # InfluxDB's line protocol cannot escape these characters.
    if not name.isprintable() or "\\" in name or name != name.strip():
        raise ValueError("expected printable text without a backslash and without spaces at its ends")
    return name


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Name = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_plain_name)]
Label = Annotated[str | None, Field(min_length=1, max_length=200)]  # free text, such as a serial number
ConfigPath = Annotated[Path, Field(strict=False), AfterValidator(_from_config_folder)]


class Secret(Section):
    """A password, token or secret URL, which is read only when it is needed.

    The config gives it as text, as `{ env = "NAME" }` or as `{ file = "path" }`. A variable that is not set is
    looked up in the file `environment` beside the config, which systemd reads for the service.
    """

    text: SecretStr | None = None
    env: str | None = None
    file: ConfigPath | None = None
    _environment_file: Path | None = None

    def model_post_init(self, context: Any, /) -> None:
        if self.env is not None and context and "folder" in context:
            self._environment_file = context["folder"] / "environment"

    @model_validator(mode="before")
    @classmethod
    def _accept_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"text": SecretStr(value)}
        if not isinstance(value, dict):
            raise ValueError('expected text in quotes, { env = "NAME" } or { file = "path" }')
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("expected either env or file")
        return self

    def reveal(self, key: str) -> str:
        """Read the secret. `key` names the setting in error messages."""
        if self.file is not None:
            try:
                value = self.file.read_text(encoding="utf-8-sig").strip()
            except (OSError, UnicodeError) as error:
                reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
                raise StationError(f"{key}: cannot read {self.file}: {reason}") from None
        elif self.env is not None:
            value = os.environ.get(self.env, "").strip() or self._from_environment_file(self.env, key)
        else:
            value = self.text.get_secret_value() if self.text else ""
        if not value or not value.isprintable():
            raise StationError(f"{key}: expected one line of text")
        keep_secret(value)
        return value

    def _from_environment_file(self, name: str, key: str) -> str:
        not_set, path = f"{key}: the environment variable {name} is not set", self._environment_file
        if path is None:
            raise StationError(not_set)
        try:
            value = read_variable(path, name).strip()
        except FileNotFoundError:
            value = ""
        except (OSError, ValueError) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            raise StationError(f"{not_set}, and {path} cannot be read: {reason}") from None
        if not value:
            raise StationError(f"{not_set}; set it, or write a line {name}=... in {path}")
        return value
