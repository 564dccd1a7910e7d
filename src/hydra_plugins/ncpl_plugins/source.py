"""Reads a user's YAML files however their editor saved them."""

import codecs
import functools
import re
import sys
from pathlib import Path

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class UserConfigSource(file_config_source.FileConfigSource):
    """Hydra's own reader misses a ``# @package`` line after a byte-order mark, without a word."""

    @staticmethod
    def scheme() -> str:
        return "ncpl"

    def is_group(self, config_path: str) -> bool:
        """A folder such as store/ is no group, which would take the key of that name."""
        folder = Path(self.path, config_path)
        if config_path and ((folder / "store.json").exists() or not any(folder.rglob("*.yaml"))):
            return False
        return bool(super().is_group(config_path))

    def is_config(self, config_path: str) -> bool:
        """The folder is searched first, but a config.yaml in it belongs to another program."""
        is_primary = self._normalize_file_name(config_path).lower() == "config.yaml"
        return not is_primary and bool(super().is_config(config_path))

    def load_config(self, config_path: str) -> ConfigResult:
        from ncpl.config.composer import CONF, GROUPS
        from ncpl.errors import InputError

        file = Path(self.path, self._normalize_file_name(config_path))
        content = file.read_bytes()
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
        try:
            text = content.decode(encoding)
            if "\0" in text:
                raise UnicodeError
        except UnicodeError as error:
            raise InputError(
                f"{file} has an encoding other than UTF-8, and no byte-order mark that names it. "
                "Save it as UTF-8."
            ) from error
        text = "\n".join(text.splitlines())
        try:
            config = OmegaConf.create(text)
        except (yaml.YAMLError, ValueError, AssertionError) as error:
            reason = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
            raise InputError(f"{file} is not valid YAML: {reason}") from error
        header = self._get_header_dict(re.sub(r"(?m)^---\s*$", "", text))
        if config == {} and not header["package"] and config_path.partition("/")[0] in GROUPS:
            raise InputError(
                f"{file} is empty. Save your settings in it: a problem or an optimizer needs at "
                "least the line _target_: my_file.MyClass"
            )
        built_in = CONF / file.relative_to(self.path)
        if built_in.exists() and not built_in.samefile(file):
            if isinstance(config, DictConfig) and file.stem in (config.get("defaults") or ()):
                raise InputError(
                    f"{file} takes the place of ncpl's own {config_path}, so it cannot have that "
                    "among its defaults. Give your file another name."
                )
            _say_once(f"Using {file} in place of ncpl's own {config_path}.")
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)


@functools.cache
def _say_once(text: str) -> None:
    print(text, file=sys.stderr)
