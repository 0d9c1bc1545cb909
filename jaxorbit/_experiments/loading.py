"""A config of any kind, from a YAML file, a mapping, or its name."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from jaxorbit._errors import InputError
from jaxorbit._experiments import binary_config, config
from jaxorbit._experiments.binary_config import BinaryConfig
from jaxorbit._experiments.config import Config


def parse(raw: Any) -> Config | BinaryConfig:
    """One that names a `model` has velocities or scans."""
    return binary_config.parse(raw) if isinstance(raw, Mapping) and "model" in raw else config.parse(raw)


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, where YAML would keep the last."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for k, (key, _) in enumerate(node.value):
            if key.value in keys[:k]:
                raise InputError(f"line {key.start_mark.line + 1}: the key {key.value} is given twice")
        return super().construct_mapping(node, deep)


def _shipped() -> dict[str, Path]:
    """The configs in the wheel, or in a checkout."""
    folders = (Path(__file__).parent / "configs", Path(__file__).parents[2] / "configs")
    return {path.stem: path for path in sorted(next(filter(Path.is_dir, folders), folders[0]).glob("*.yaml"))}


def load(source: str | os.PathLike[str] | Mapping[str, Any]) -> Config | BinaryConfig:
    """From a mapping, a YAML file, or the name of a config that ships with the package."""
    if isinstance(source, Mapping):
        return parse(source)
    path = Path(source)
    try:
        path = path if path.is_file() else _shipped().get(str(source), path)
        if not path.is_file():
            raise InputError(f"no such file; the built-in configs are {', '.join(_shipped())}")
        if path.stat().st_size > 1 << 20:
            raise InputError("a config cannot be larger than 1 MB")
        return parse(yaml.load(path.read_bytes(), _Loader))
    except (InputError, OSError) as error:
        raise InputError(f"{source}: {error}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from None
